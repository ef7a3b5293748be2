"""A power flow and its outages as tables, in the case's own names and units."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.flow import FlowSolution, Limits, reactive_limits
from ropf.flow.limits import TOLERANCE
from ropf.flow.outages import Outcome
from ropf.flow.screening import Screening
from ropf.network import Network
from ropf.results.result import finite
from ropf.results.table import Row, Table, from_columns

_MODES = {-1: "at_min", 0: "regulating", 1: "at_max"}


def state_tables(solution: FlowSolution, limits: Limits) -> dict[str, Table]:
    network, base = solution.network, solution.network.base_mva
    buses, lines, names = network.buses, network.branches, network.names("bus")
    (sent, received), loading = solution.branch_power() * base, limits.loading(solution)
    broken_buses, broken_lines = _broken(solution, limits)
    return {
        "buses": from_columns(
            bus=names.keys,
            vm=solution.vm,
            va_deg=np.degrees(solution.va),
            v_kv=np.where(buses.base_kv > 0, solution.vm * buses.base_kv, np.nan),
            vm_min=limits.vmin,
            vm_max=limits.vmax,
            energised=solution.energised,
            **_labels(name=buses.name),
        ),
        "generators": _generators(solution),
        "branches": from_columns(
            branch=lines.row,
            from_bus=names.of(lines.from_bus),
            to_bus=names.of(lines.to_bus),
            pf_mw=sent.real,
            qf_mvar=sent.imag,
            pt_mw=received.real,
            qt_mvar=received.imag,
            loading_percent=np.where(np.isfinite(limits.rates).any(axis=0), 100 * loading, np.nan),
            **_labels(id=lines.id, name=lines.name),
        ),
        "links": _links(solution),
        "violations": Table(
            _violations(network, limits, broken_buses, solution.vm[broken_buses], broken_lines, loading[broken_lines])
        ),
    }


def outage_tables(intact: FlowSolution, screening: Screening, limits: Limits) -> dict[str, Table]:
    """A row for each outage, and one for each emergency limit that it breaks and the intact grid keeps."""
    network, (old_buses, old_lines) = intact.network, _broken(intact, limits)
    is_new_bus, is_new_line = np.ones(len(network.buses), dtype=bool), np.ones(len(network.branches), dtype=bool)
    is_new_bus[old_buses] = is_new_line[old_lines] = False
    keys, outages, violations = (network.names("bus").keys, network.names("branch").keys), [], []
    for outcome in screening.outcomes:
        buses, lines, new = is_new_bus[outcome.buses], is_new_line[outcome.branches], []
        if buses.any() or lines.any():
            broken = (outcome.buses[buses], outcome.vm[buses], outcome.branches[lines], outcome.loading[lines])
            new = _violations(network, limits, *broken, keys)
        outages.append(_outage(outcome, len(new), network.base_mva, *keys))
        violations += [{"outage": outcome.contingency.name, **row} for row in new]
    return {"outages": Table(outages), "outage_violations": Table(violations)}


def _outage(outcome: Outcome, new: int, base: float, buses: list[Any], branches: list[Any]) -> Row:
    solved = outcome.converged
    return {
        "outage": outcome.contingency.name,
        "converged": solved,
        "violation": finite(outcome.violation),
        "violations": len(outcome.buses) + len(outcome.branches) if solved else None,
        "new_violations": new if solved else None,
        "worst_bus": buses[outcome.worst_bus] if solved else None,
        "worst_vm": finite(outcome.worst_vm),
        "worst_branch": branches[outcome.worst_branch] if outcome.worst_branch >= 0 else None,
        "worst_loading_percent": finite(100 * outcome.worst_loading),
        "lost_buses": [buses[k] for k in outcome.dead_buses.tolist()],
        "lost_load_mw": outcome.lost_load * base,
        "lost_output_mw": outcome.lost_output * base,
        "reason": outcome.reason or None,
    }


def _broken(solution: FlowSolution, limits: Limits) -> tuple[Ints, Ints]:
    beyond = (limits.voltage_violations(solution), limits.loading(solution) - 1)
    return np.flatnonzero(beyond[0] > TOLERANCE), np.flatnonzero(beyond[1] > TOLERANCE)


def _violations(
    network: Network,
    limits: Limits,
    buses: Ints,
    vm: Floats,
    branches: Ints,
    loading: Floats,
    keys: tuple[list[Any], list[Any]] | None = None,
) -> list[Row]:
    """The worst first. `keys` are the names of the buses and of the branches, for a caller that has them."""
    bus_keys, branch_keys = keys or (network.names("bus").keys, network.names("branch").keys)

    def found() -> Iterator[tuple[Any, ...]]:
        for bus, v in zip(buses.tolist(), vm.tolist(), strict=True):
            side, limit = ("min", limits.vmin[bus]) if v < limits.vmin[bus] else ("max", limits.vmax[bus])
            yield "bus", bus_keys[bus], "vm", side, v, float(limit), float(abs(v**2 - limit**2) / (2 * limit))
        for branch, share in zip(branches.tolist(), loading.tolist(), strict=True):
            yield "branch", branch_keys[branch], "loading_percent", "max", 100 * share, 100.0, share - 1

    columns = ("element", "at", "quantity", "side", "value", "limit", "violation")
    return [dict(zip(columns, row, strict=True)) for row in sorted(found(), key=lambda row: -row[-1])]


def _generators(solution: FlowSolution) -> Table:
    network, rules, base = solution.network, solution.regulation, solution.network.base_mva
    units, own, buses = network.generators, slice(len(network.generators)), network.names("bus").keys
    lower, upper = reactive_limits(network, solution.pg)
    groups, sources = rules.group[own].tolist(), rules.source[own].tolist()
    modes = ["fixed" if source < 0 else _MODES[solution.mode[source]] for source in sources]
    return from_columns(
        gen=units.row,
        bus=[buses[bus] for bus in units.bus.tolist()],
        pg_mw=solution.pg[own] * base,
        qg_mvar=solution.qg[own] * base,
        scheduled_mw=units.pg * base,
        qg_min_mvar=lower[own] * base,
        qg_max_mvar=upper[own] * base,
        mode=np.where(solution.running[own], modes, "off"),
        regulated_bus=[None if group < 0 else buses[rules.bus[group]] for group in groups],
        set_point=[None if group < 0 else float(rules.set_point[group]) for group in groups],
        **_labels(id=units.id, name=units.name),
    )


def _links(solution: FlowSolution) -> Table:
    network, names = solution.network, solution.network.names("bus")
    taken = -network.base_mva * (solution.pg + 1j * solution.qg)[len(network.generators) :]
    return from_columns(
        link=[int(link.row) for link in network.links],
        from_bus=names.of(link.buses[0] for link in network.links),
        to_bus=names.of(link.buses[1] for link in network.links),
        pf_mw=taken[::2].real,
        qf_mvar=taken[::2].imag,
        pt_mw=taken[1::2].real,
        qt_mvar=taken[1::2].imag,
        **_labels(id=tuple(link.id for link in network.links)),
    )


def _labels(**columns: tuple[str, ...]) -> dict[str, tuple[str, ...]]:
    """Those that the case has."""
    return {name: texts for name, texts in columns.items() if any(texts)}
