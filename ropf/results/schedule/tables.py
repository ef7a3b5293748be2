"""A timetable and its points as the fields of a schedule, and the way back."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ropf.arrays import Ints
from ropf.errors import InputError
from ropf.problem.controls.kind import Action, position_name
from ropf.problem.day.definition import Day, Period
from ropf.problem.day.matching import devices_of
from ropf.problem.lifted import OperatingPoint
from ropf.results.actions import Step, action_table
from ropf.results.table import Row, Table

ACTION_COLUMNS = (
    "action",
    "kind",
    "name",
    "id",
    "bus",
    "from",
    "to",
    "unit",
    "from_position",
    "to_position",
    "is_move",
)
# A set point that changes less, as a share of its value, stays.
_UNCHANGED = 1e-7


def tabulate_day(
    day: Day, timetable: Ints, points: Sequence[OperatingPoint] | None, figures: Sequence[Mapping[str, Any]]
) -> dict[str, Any]:
    """`figures` are those of `period_figures`. Without points, only the grid that is left alone is described."""
    moves, rows = (day.rules.steps(timetable) != 0) @ day.rules.weight, [own["row"] for own in figures]

    def total(name: str) -> float | None:
        values = [row[name] for row in rows]
        return None if None in values else float(day.hours @ np.array(values))

    fields: dict[str, Any] = {
        name.replace("_mw", "_mwh"): total(name)
        for name in (
            "violation",
            "losses_mw",
            "as_operated_objective",
            "as_operated_violation",
            "as_operated_losses_mw",
        )
    }
    heads = [{"period": k + 1, "label": period.label} for k, period in enumerate(day.periods)]
    fields["periods"] = Table(
        head | {"hours": period.hours, "moves": int(own), **row}
        for head, period, own, row in zip(heads, day.periods, moves, rows, strict=True)
    )
    fields["violations"] = Table(
        head | row for head, own in zip(heads, figures, strict=True) for row in own["violations"]
    )
    if points is None:
        return fields
    return fields | {
        "objective": (total("objective") or 0.0) + day.rules.cost(timetable),
        "moves": int(moves.sum()),
        "secure": all(row["secure"] for row in rows if "secure" in row)
        if any("secure" in row for row in rows)
        else None,
        "actions": Table(heads[k] | row for k, row in _actions(day, timetable, points)),
        "positions": Table(_positions(day, timetable)),
        "states": Table(
            head | _state(period, own) for head, period, own in zip(heads, day.periods, points, strict=True)
        ),
    }


def stored_timetable(day: Day, positions: Sequence[Row]) -> Ints:
    """From the table `positions`."""
    timetable, listed = day.rules.left_alone(), {(row["kind"], row["id"]): row["positions"] for row in positions}
    for control, describe in _describers(day, np.ones(len(day.rules.count), dtype=bool) if listed else None):
        if (own := listed.pop((describe(0).kind, describe(0).id), None)) is not None:
            steps = [_step(describe(rank)) for rank in range(day.rules.count[control])]
            if len(own) != len(timetable) or not set(own) <= set(steps):
                raise InputError(f"the schedule puts the {describe(0).kind} {describe(0).id} where it cannot stand")
            timetable[:, control] = [steps.index(step) for step in own]
    if listed:
        raise InputError("the schedule moves the {} {}, which may not move".format(*next(iter(listed))))
    return timetable


def stored_point(period: Period, ranks: Ints, state: Row) -> OperatingPoint:
    """From a row of the table `states`."""
    problem, base = period.problem, period.problem.network.base_mva
    vm, va, pg, qg, set_points = (np.array(state[name], dtype=float) for name in _STATE)
    sizes = (len(problem.network.buses),) * 2 + (len(problem.units),) * 2 + (len(problem.set_points.initial),)
    if [own.shape for own in (vm, va, pg, qg, set_points)] != [(size,) for size in sizes]:
        raise InputError(f"the state of the period {period.label} is for another grid")
    return OperatingPoint(vm, np.radians(va), pg / base, qg / base, period.setting(ranks), set_points)


_STATE = ("vm", "va_deg", "pg_mw", "qg_mvar", "set_points")


def _state(period: Period, point: OperatingPoint) -> Row:
    base = period.problem.network.base_mva
    arrays = (point.vm, np.degrees(point.va), point.pg * base, point.qg * base, point.set_points)
    return {name: values.tolist() for name, values in zip(_STATE, arrays, strict=True)}


class _Describer:
    """One device's action from where the day begins to a rank of the day's control."""

    def __init__(self, period: Period, kind: Any, device: int, control: int) -> None:
        self._network, self._kind, self._device, self._ranks = (
            period.problem.network,
            kind,
            device,
            period.rank[control],
        )

    def __call__(self, rank: int) -> Action:
        action: Action = self._kind.describe(self._network, self._device, int(self._ranks[rank]))
        return action


def _describers(day: Day, is_wanted: np.ndarray | None) -> Iterator[tuple[int, _Describer]]:
    """For each device of these controls, from the first period that has them all."""
    first = (~day.rules.is_held).argmax(axis=0)
    for k in () if is_wanted is None else np.unique(first[is_wanted]).tolist():
        yield from _of_period(day.periods[k], is_wanted & (first == k))


def _of_period(period: Period, is_wanted: np.ndarray) -> Iterator[tuple[int, _Describer]]:
    for kind, device, control in devices_of(period.problem) if is_wanted.any() else ():
        if is_wanted[own := int(period.control[control])]:
            yield own, _Describer(period, kind, device, control)


def _step(action: Action) -> float:
    assert action.positions is not None
    return position_name(action.positions[1])


def _positions(day: Day, timetable: Ints) -> Iterator[Row]:
    for control, describe in _describers(day, day.rules.changes(timetable) > 0):
        at = {rank: describe(rank) for rank in {*timetable[:, control].tolist()}}
        start, path = describe(day.rules.initial[control]), [at[rank] for rank in timetable[:, control].tolist()]
        yield {
            **{name: getattr(start, name) for name in ("kind", "name", "id", "unit")},
            "moves": int(day.rules.changes(timetable)[control]),
            "initial_position": _step(start),
            "positions": list(map(_step, path)),
            "initial_value": float(start.after),
            "values": [float(action.after) for action in path],
        }


def _actions(day: Day, timetable: Ints, points: Sequence[OperatingPoint]) -> Iterator[tuple[int, Row]]:
    """Each period's moves, and then its set points."""
    steps, changed = day.rules.steps(timetable), dict[Any, float]()
    for k, (period, point) in enumerate(zip(day.periods, points, strict=True)):
        actions = []
        for control, describe in _of_period(period, steps[k] != 0):
            before, after = describe(timetable[k, control] - steps[k, control]), describe(timetable[k, control])
            actions.append(
                replace(after, before=before.after, positions=(_step(before), _step(after)), control=control)
            )
        actions += _set_point_actions(period, point, changed)
        rows = action_table(period.problem, [Step([action]) for action in actions])
        yield from ((k, {name: row[name] for name in ACTION_COLUMNS}) for row in rows)


def _set_point_actions(period: Period, point: OperatingPoint, changed: dict[Any, float]) -> Iterator[Action]:
    """`changed` has those that the period before has left away from its file's, and is brought up to date."""
    ranges, network = period.problem.set_points, period.problem.network
    is_away = point.set_points != ranges.initial
    for action in ranges.changes(network, point.set_points) if changed or is_away.any() else ():
        before = changed.pop(action.id, action.before)
        if is_away[action.set_point]:
            changed[action.id] = action.after
        if abs(action.after - before) > _UNCHANGED * before:
            yield replace(action, verb="raise" if action.after > before else "lower", before=before)
