"""An operating point as the tables of a result, in the case's own names and units."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.problem.definition import Problem
from ropf.problem.lifted import OperatingPoint
from ropf.problem.verify import StateCheck, violation_of
from ropf.results.actions import Step, action_table, grouped
from ropf.results.device_tables import link_table, shunt_table, tap_table
from ropf.results.operated import Comparison
from ropf.results.table import Table, from_columns

# A limit binds if the point is this close to it, in per unit or radians.
_BINDING = 1e-4
# Less slack than this, in per unit, is not reported as lacking.
_LACKING = 1e-5


def tabulate(
    problem: Problem, point: OperatingPoint, steps: Sequence[Step] | None = None, prices: Floats | None = None
) -> dict[str, Any]:
    """The fields of a result that follow from its point. `steps` are its actions in order, and `prices` its buses'."""
    steps = [Step(group) for group in grouped(problem.actions(point))] if steps is None else steps
    worth = {step.actions[0].control: step.worth for step in steps if step.worth is not None}
    operated, violation = Comparison(problem), violation_of(problem, point)
    prices = np.full((2, len(problem.network.buses)), np.nan) if prices is None else prices
    network, units, base = problem.network, problem.units, problem.network.base_mva
    buses, branches, origin, names, own = (
        network.buses,
        network.branches,
        network.origin,
        network.names("bus"),
        units.own,
    )
    check = StateCheck(problem, point)
    point, (sent, received), loading = check.point, check.branch_power, (check.branch_flow / branches.rates).max(axis=0)
    return {
        "buses": from_columns(
            bus=names.keys,
            vm=point.vm,
            va_deg=np.degrees(point.va),
            vm_min=buses.vmin,
            vm_max=buses.vmax,
            **({"name": buses.name} if any(buses.name) else {}),
            **operated.bus_columns(),
            price_per_mw=prices[0],
            price_per_mvar=prices[1],
            **_elements(origin.buses if origin else None, buses.number),
        ),
        "generators": from_columns(
            gen=units.row[own],
            bus=names.of(units.bus[own]),
            pg_mw=point.pg[own] * base,
            qg_mvar=point.qg[own] * base,
            **({"id": _unit_ids(problem)} if network.generators.id else {}),
            **operated.generator_columns(check),
            **_elements(origin.generators if origin else None, units.row[own]),
        ),
        "branches": from_columns(
            branch=branches.row,
            from_bus=names.of(branches.from_bus),
            to_bus=names.of(branches.to_bus),
            pf_mw=sent.real * base,
            qf_mvar=sent.imag * base,
            pt_mw=received.real * base,
            qt_mvar=received.imag * base,
            loading_percent=np.where(np.isfinite(branches.rates).any(axis=0), 100 * loading, np.nan),
            **({"id": branches.id} if branches.id else {}),
            loading_before_percent=operated.loading_before(),
            **({"name": branches.name} if any(branches.name) else {}),
            **_elements(origin.branches if origin else None, branches.row),
        ),
        "shunts": shunt_table(problem, point, worth),
        "taps": tap_table(problem, point, worth),
        "links": link_table(problem, point),
        "binding": _binding(check),
        "losses_mw": check.losses(),
        "actions": action_table(problem, steps),
        "violation": violation,
        "violations": operated.violations(check),
        **operated.figures(),
    }


def shortfall(problem: Problem, lacking: Floats) -> Table:
    """The buses at which slacks supplied power, the largest first. A negative amount is a surplus."""
    active, reactive = (np.where(np.abs(lacking) > _LACKING, lacking, 0.0) * problem.network.base_mva).reshape(2, -1)[
        :, problem.places[0].buses
    ]
    size = np.hypot(active, reactive)
    worst = np.argsort(-size, kind="stable")[: np.count_nonzero(size)]
    return from_columns(bus=problem.network.names("bus").of(worst), p_mw=active[worst], q_mvar=reactive[worst])


def _elements(origin: Mapping[int, Any] | None, keys: Ints) -> dict[str, Any]:
    """For a pandapower network, the column of [table, index] pairs behind each row."""
    return {} if origin is None else {"elements": [[list(pair) for pair in origin.get(k, ())] for k in keys.tolist()]}


def _unit_ids(problem: Problem) -> Sequence[str]:
    generators, units = problem.network.generators, problem.units
    return [generators.id[k] for k in np.searchsorted(generators.row, units.row[units.own])] if generators.id else ()


def _binding(check: StateCheck) -> Table:
    problem, point, limits = check.problem, check.point, check.state.limits
    branches, units, (qmin, qmax) = problem.network.branches, problem.units, problem.units.reactive_limits(point.pg)
    base, own = problem.network.base_mva, units.own
    names: dict[str, tuple[Sequence[Any], Sequence[str]]] = {
        "bus": (problem.network.names("bus").keys, ()),
        "gen": (units.row.tolist(), _unit_ids(problem)),
        "branch": (branches.row.tolist(), branches.id),
    }
    ranges = [
        ("vm", "bus", point.vm, limits.vmin, limits.vmax, 1.0),
        ("pg_mw", "gen", point.pg[own], units.pmin[own], units.pmax[own], base),
        ("qg_mvar", "gen", point.qg[own], qmin[own], qmax[own], base),
    ]
    if problem.flow_limit != "none":
        flow = check.branch_flow
        tighter = ((flow - branches.rates).argmax(axis=0), np.arange(len(branches)))
        ranges.append(
            ("flow_mva", "branch", flow[tighter], np.full(len(branches), -np.inf), branches.rates[tighter], base)
        )
    if problem.model == "matpower":
        across = point.va[branches.from_bus] - point.va[branches.to_bus]
        ranges.append(("angle_deg", "branch", across, branches.angle_min, branches.angle_max, 180 / np.pi))
    has_ids = any(ids for _, ids in names.values())
    return Table(
        {
            "quantity": quantity,
            "side": side,
            "element": element,
            "number": names[element][0][k],
            "limit": float(limit[k] * unit),
            **({"id": names[element][1][k] if names[element][1] else ""} if has_ids else {}),
        }
        for quantity, element, value, lower, upper, unit in ranges
        for side, limit in (("min", lower), ("max", upper))
        for k in np.flatnonzero((np.abs(value - limit) <= _BINDING) & (upper - lower > 2 * _BINDING)).tolist()
    )
