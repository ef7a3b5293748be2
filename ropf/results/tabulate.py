"""An operating point as the tables of a result, in the case's own numbers and units."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.problem.definition import Problem
from ropf.problem.lifted import OperatingPoint
from ropf.problem.verify import branch_flow, branch_power
from ropf.results.table import Table, from_columns

# A limit binds if the point is this close to it, in per unit or radians.
_BINDING = 1e-4
# Less slack than this, in per unit, is not reported as lacking.
_LACKING = 1e-5


def tabulate(problem: Problem, point: OperatingPoint) -> dict[str, Any]:
    """The fields of a result that follow from its point."""
    network, units, shunts, base = problem.network, problem.units, problem.shunts, problem.network.base_mva
    buses, branches, origin = network.buses, network.branches, network.origin
    sent, received = branch_power(network, point)
    return {
        "buses": from_columns(
            bus=buses.number,
            vm=point.vm,
            va_deg=np.degrees(point.va),
            vm_min=buses.vmin,
            vm_max=buses.vmax,
            **({"name": buses.name} if any(buses.name) else {}),
            **_elements(origin.buses if origin else None, buses.number),
        ),
        "generators": from_columns(
            gen=units.row,
            bus=buses.number[units.bus],
            pg_mw=point.pg * base,
            qg_mvar=point.qg * base,
            **_elements(origin.generators if origin else None, units.row),
        ),
        "branches": from_columns(
            branch=branches.row,
            from_bus=buses.number[branches.from_bus],
            to_bus=buses.number[branches.to_bus],
            pf_mw=sent.real * base,
            qf_mvar=sent.imag * base,
            pt_mw=received.real * base,
            qt_mvar=received.imag * base,
            loading_percent=np.where(
                np.isfinite(branches.rate), 100 * branch_flow(problem, point) / branches.rate, np.nan
            ),
            **_elements(origin.branches if origin else None, branches.row),
        ),
        "shunts": from_columns(
            bus=buses.number[shunts.bus],
            on=shunts.state(point.on),
            initially_on=shunts.initial,
            switchable=shunts.switchable,
            gs_mw=buses.gs[shunts.bus] * base,
            bs_mvar=buses.bs[shunts.bus] * base,
            **_elements(origin.shunts if origin else None, buses.number[shunts.bus]),
        ),
        "binding": _binding(problem, point),
        "losses_mw": float((sent + received).real.sum() * base),
    }


def shortfall(problem: Problem, lacking: Floats) -> Table:
    """The buses at which slacks supplied power, the largest first. A negative amount is a surplus."""
    active, reactive = np.split(np.where(np.abs(lacking) > _LACKING, lacking, 0.0) * problem.network.base_mva, 2)
    size = np.hypot(active, reactive)
    worst = np.argsort(-size, kind="stable")[: np.count_nonzero(size)]
    return from_columns(bus=problem.network.buses.number[worst], p_mw=active[worst], q_mvar=reactive[worst])


def _elements(origin: Mapping[int, Any] | None, keys: Ints) -> dict[str, Any]:
    """For a pandapower network, the column of [table, index] pairs behind each row."""
    return {} if origin is None else {"elements": [[list(pair) for pair in origin.get(k, ())] for k in keys.tolist()]}


def _binding(problem: Problem, point: OperatingPoint) -> Table:
    buses, branches, units = problem.network.buses, problem.network.branches, problem.units
    base = problem.network.base_mva
    ranges = [
        ("vm", "bus", buses.number, point.vm, buses.vmin, buses.vmax, 1.0),
        ("pg_mw", "gen", units.row, point.pg, units.pmin, units.pmax, base),
        ("qg_mvar", "gen", units.row, point.qg, units.qmin, units.qmax, base),
    ]
    if problem.flow_limit != "none":
        no_floor = np.full(len(branches), -np.inf)
        ranges.append(("flow_mva", "branch", branches.row, branch_flow(problem, point), no_floor, branches.rate, base))
    if problem.model == "matpower":
        across = point.va[branches.from_bus] - point.va[branches.to_bus]
        ranges.append(
            ("angle_deg", "branch", branches.row, across, branches.angle_min, branches.angle_max, 180 / np.pi)
        )
    return Table(
        {
            "quantity": quantity,
            "side": side,
            "element": element,
            "number": int(names[k]),
            "limit": float(limit[k] * unit),
        }
        for quantity, element, names, value, lower, upper, unit in ranges
        for side, limit in (("min", lower), ("max", upper))
        for k in np.flatnonzero((np.abs(value - limit) <= _BINDING) & (upper - lower > 2 * _BINDING))
    )
