"""A result's point beside the grid as operated: the figures, the columns and the table that compare the two."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ropf.arrays import Floats
from ropf.flow import FlowSolution, Regulation
from ropf.problem.controls.kind import tidy
from ropf.problem.definition import Problem
from ropf.problem.lifted import OperatingPoint
from ropf.problem.operated import as_operated
from ropf.problem.verify import StateCheck
from ropf.results.result import finite
from ropf.results.table import Row, Table


class Comparison:
    """`before` is the first state as operated, or None if its power flow has no solution."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.flow: FlowSolution = as_operated(problem.network_at(problem.controls.initial))
        self.before = StateCheck(problem, self._point()) if self.flow.converged else None

    def figures(self) -> dict[str, float | None]:
        before = self.before
        return {
            "as_operated_objective": before.cost() if before else None,
            "as_operated_losses_mw": before.losses() if before else None,
            "as_operated_violation": float(sum(map(np.sum, before.violations()))) if before else None,
        }

    def bus_columns(self) -> dict[str, Floats]:
        buses = self._problem.network.buses
        columns = {"vm_before": self.flow.vm, "base_kv": np.where(buses.base_kv > 0, buses.base_kv, np.nan)}
        return columns | ({"x": buses.x, "y": buses.y} if np.isfinite(buses.x).any() else {})

    def generator_columns(self, after: StateCheck) -> dict[str, Any]:
        """The paper's merged units regulate nothing of their own."""
        problem, units, rules = self._problem, self._problem.units, self._problem.set_points.regulation
        base, own, (lower, upper) = problem.network.base_mva, units.own, units.reactive_limits(after.point.pg)
        before = self.before.point.qg if self.before else np.full(len(units), np.nan)
        columns = {"qg_before_mvar": before, "qg_min_mvar": lower, "qg_max_mvar": upper}
        columns = {name: values[own] * base for name, values in columns.items()}
        if problem.model == "paper":
            return columns
        set_points = after.point.set_points if rules else after.point.vm[self.flow.regulation.bus]
        return columns | _set_point_columns(problem, self.flow.regulation, set_points)

    def loading_before(self) -> Floats:
        rates = self._problem.network.branches.rates
        loading = (self.before.branch_flow / rates).max(axis=0) if self.before else np.nan
        return np.where(np.isfinite(rates).any(axis=0), 100 * loading, np.nan)

    def violations(self, after: StateCheck | None) -> Table:
        """Each limit in force that is broken before or after. Those that stay broken come first, the worst first."""
        rows = [*self._voltage_rows(after), *self._flow_rows(after)]
        return Table(sorted(rows, key=lambda row: (-(row["violation_after"] or 0), -(row["violation_before"] or 0))))

    def _voltage_rows(self, after: StateCheck | None) -> Iterator[Row]:
        network, limits = self._problem.network, self._problem.states[0].limits
        buses, keys = network.buses, network.names("bus").keys
        nothing = np.full(len(buses), np.nan)
        vm = np.array([check.point.vm if check else nothing for check in (self.before, after)])
        amounts = np.array([check.violations()[0] if check else nothing for check in (self.before, after)])
        for side, limit, own, sign in (("min", limits.vmin, buses.vmin, -1), ("max", limits.vmax, buses.vmax, 1)):
            broken = amounts * (sign * (vm - limit) > 0)
            for k in np.flatnonzero((broken > 0).any(axis=0)).tolist():
                what = ("bus", keys[k], tidy(buses.name[k]) if buses.name else "", "vm", side)
                only_margin = bool(np.nanmax(sign * (vm[:, k] - own[k])) <= 0)
                yield _row(*what, limit[k], only_margin, vm[:, k], broken[:, k], buses.base_kv[k] or np.nan)

    def _flow_rows(self, after: StateCheck | None) -> Iterator[Row]:
        network, rates = self._problem.network, self._problem.states[0].limits.rates
        names, nothing = network.branches.name, np.full(len(network.branches), np.nan)
        amounts = np.array([check.violations()[1] if check else nothing for check in (self.before, after)])
        if not (amounts > 0).any():
            return
        loading = np.array([100 * (c.branch_flow / rates).max(axis=0) if c else nothing for c in (self.before, after)])
        keys = network.names("branch").keys
        for k in np.flatnonzero((amounts > 0).any(axis=0)).tolist():
            what = ("branch", keys[k], tidy(names[k]) if names else "", "loading_percent", "max")
            yield _row(*what, 100.0, False, loading[:, k], amounts[:, k], np.nan)

    def _point(self) -> OperatingPoint:
        problem, flow, count = self._problem, self.flow, len(self._problem.network.generators)
        pg, qg = (np.append(problem.units.total(values[:count]), values[count:]) for values in (flow.pg, flow.qg))
        return OperatingPoint(flow.vm, flow.va, pg, qg, problem.controls.initial, problem.set_points.initial)


def _set_point_columns(problem: Problem, rules: Regulation, set_points: Floats) -> dict[str, Any]:
    network = problem.network
    group, keys, names = rules.group[problem.units.own], network.names("bus").keys, network.generators.name
    return {
        "regulated_bus": [None if k < 0 else keys[rules.bus[k]] for k in group.tolist()],
        "set_point": np.append(set_points, np.nan)[group],
        "set_point_before": np.append(rules.set_point, np.nan)[group],
        **({"name": names} if any(names) else {}),
    }


def _row(*cells: Any) -> Row:
    *what, limit, is_margin, values, amounts, base_kv = cells
    numbers = zip(("before", "after", "violation_before", "violation_after"), (*values, *amounts), strict=True)
    return {
        **dict(zip(("element", "at", "name", "quantity", "side"), what, strict=True)),
        "limit": float(limit),
        "is_margin": is_margin,
        **{name: finite(value) for name, value in numbers},
        "base_kv": finite(base_kv),
    }
