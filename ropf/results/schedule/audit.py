"""Checks a stored schedule against its cases, and turns it back into a case for each period."""

import os
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ropf.errors import CaseWarning, InputError
from ropf.io import check_write_state, write_state
from ropf.network import Network
from ropf.problem.day.definition import Day
from ropf.problem.day.posing import restate_day
from ropf.problem.lifted import OperatingPoint
from ropf.problem.settings import available_threads
from ropf.problem.verify import violations
from ropf.results.audit import agree, claim_faults, state_of
from ropf.results.schedule.figures import period_figures
from ropf.results.schedule.result import Schedule
from ropf.results.schedule.tables import stored_point, stored_timetable, tabulate_day

_AGREEMENT = 1e-6
_FAULTS_SHOWN = 10
_LONGEST_LABEL = 60


def as_networks(networks: Network | Iterable[Network]) -> list[Network]:
    given: list[Any] = (
        list(networks) if isinstance(networks, Iterable) and not isinstance(networks, str) else [networks]
    )
    if strangers := [network for network in given if not isinstance(network, Network)]:
        raise InputError(f"expected networks from read_case, not {type(strangers[0]).__name__}")
    return given


def check_schedule(networks: Network | Iterable[Network], schedule: Schedule) -> list[str]:
    """Every period's point is verified again with its outages, and the moves, the sums and the tables recomputed."""
    try:
        with np.errstate(all="ignore"):
            return _audit(as_networks(networks), schedule)[2][:_FAULTS_SHOWN]
    except InputError as error:
        return [str(error)]


def save_cases(
    networks: Network | Iterable[Network], schedule: Schedule, folder: str | os.PathLike[str], suffix: str | None = None
) -> list[Path]:
    """Write one solved case for each period, with names that sort by time, and return their paths.

    Args:
        networks: Those that `schedule` was given.
        schedule: It must hold for them, and have a solution.
        folder: It is made if it does not exist.
        suffix: Chooses the format, as in `save_case`. By default it is that of the networks.
    """
    if schedule.objective is None:
        raise InputError(f"the schedule is {schedule.status}, so it has no solved states to save")
    day, points, faults = _audit(as_networks(networks), schedule)
    if faults:
        raise InputError(f"the schedule does not hold for these cases: {faults[0]}")
    paths, said = case_paths(day, folder, suffix), dict[str, None]()
    for period, point, path in zip(day.periods, points, paths, strict=True):
        with warnings.catch_warnings(record=True, action="always", category=CaseWarning) as caught:
            write_state(replace(state_of(period.problem, point), network=period.filed), path)
        said |= dict.fromkeys(str(warning.message).replace(str(path), str(folder)) for warning in caught)
    for message in said:
        warnings.warn(message, CaseWarning, stacklevel=2)
    return paths


def case_paths(day: Day, folder: str | os.PathLike[str], suffix: str | None) -> list[Path]:
    """Makes the folder, and raises now what the format would refuse later."""
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from error
    width, paths, checked = max(len(str(len(day.periods))), 2), [], set()
    for k, period in enumerate(day.periods):
        label = re.sub(r"[^\w-]+", "-", period.label).strip("-")[:_LONGEST_LABEL]
        name = f"{k + 1:0{width}}" + f"_{label}" * (label not in ("", str(k + 1)))
        paths.append(Path(folder, name + (suffix or period.filed.source.suffix)))
        changes = period.filed.load_changes
        if (kind := (id(period.filed.source), changes and (changes.added != 0).tobytes())) not in checked:
            checked.add(kind)
            check_write_state(period.filed, paths[-1])
    return paths


def _audit(networks: Sequence[Network], schedule: Schedule) -> tuple[Day, list[OperatingPoint], list[str]]:
    try:
        day = restate_day(networks, schedule.problem)
        pairs = zip(day.periods, schedule.case["fingerprints"], strict=True)
        if other := [period.label for period, own in pairs if period.fingerprint != own]:
            return day, [], [f"the schedule is for other data in the period {other[0]}"]
        if schedule.status in ("infeasible", "unknown"):
            claims = schedule.objective is not None or len(schedule.actions) > 0
            return day, [], [f"the status is '{schedule.status}', but the schedule has a solution"] * claims
        timetable = stored_timetable(day, schedule.positions)
        points = [stored_point(*parts) for parts in zip(day.periods, timetable, schedule.states, strict=True)]
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, OverflowError, AttributeError, IndexError) as error:
        raise InputError(f"the schedule is damaged ({error!r})") from None
    faults, figures = day.rules.faults(timetable), []
    for period, point in zip(day.periods, points, strict=True):
        faults += [f"in the period {period.label}, {fault}" for fault in violations(period.problem, point)]
    for period, point in () if faults else zip(day.periods, points, strict=True):
        figures.append(own := period_figures(period.problem, point, _security(period.problem)))
        beyond = ["its outages break their limits"] * bool(own["row"]["violation"] and not day.is_soft)
        faults += [f"in the period {period.label}, {fault}" for fault in (*own["faults"], *beyond)]
    if faults:
        return day, points, faults
    expected = tabulate_day(day, timetable, points, figures)
    return day, points, [*claim_faults(schedule, expected["objective"]), *_differences(schedule, expected)]


def _security(problem: Any) -> Any:
    from ropf.problem.security import Security

    return Security(problem, available_threads()) if problem.outages else None


def _differences(schedule: Schedule, expected: dict[str, Any]) -> Iterator[str]:
    for name, value in expected.items():
        stored = getattr(schedule, name)
        if not isinstance(value, Sequence):
            yield from [f"'{name}' is {stored}, and should be {value}"] * (not agree(stored, value, _AGREEMENT))
        elif len(stored) != len(value):
            yield f"'{name}' has {len(stored)} rows, and should have {len(value)}"
        elif name != "states":
            yield from [
                f"'{column}' in row {k + 1} of '{name}' should be {cell}"
                for k, (ours, theirs) in enumerate(zip(value, stored, strict=True))
                for column, cell in ours.items()
                if not agree(theirs.get(column), cell, _AGREEMENT)
            ][:1]
