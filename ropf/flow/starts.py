"""Where Newton's method starts: at an earlier solution, at the state in the file, or at a linear estimate."""

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Bools, Floats, Ints
from ropf.flow.records import Iterate
from ropf.flow.solution import FlowSolution
from ropf.flow.system import System

# A stored voltage outside this range, in per unit, is a placeholder.
_PLAUSIBLE = (0.3, 2.0)


def from_solution(system: System, solution: FlowSolution) -> Iterate:
    """With its modes, unless other units regulate now. A bus that was dead starts at 1 p.u."""
    vm, rules = np.where(solution.energised, solution.vm, 1.0), solution.regulation
    if not system.pattern.suits(rules):
        return _holding(system, vm, solution.va)
    total = np.bincount(rules.source_group, solution.source_q, len(rules.bus)).astype(np.float64)
    return system.iterate(vm, solution.va, solution.imbalance, total, solution.group_mode)


def stored(system: System) -> Iterate | None:
    """None if the file has no state, or only a flat one."""
    buses, live = system.network.buses, system.supply.energised
    vm, va = buses.vm[live], buses.va[live]
    if not (((vm > _PLAUSIBLE[0]) & (vm < _PLAUSIBLE[1])).all() and np.isfinite(va).all() and np.ptp(va) > 0):
        return None
    return _holding(system, buses.vm, np.where(live, buses.va, 0.0))


def estimated(system: System) -> Iterate:
    """The DC power flow's angles, and the magnitudes that the set points and the ratios give without load."""
    network, supply, branches = system.network, system.supply, system.network.branches
    weight = 1 / np.abs(branches.r + 1j * branches.x)
    if system.contingency is not None:
        weight[list(system.contingency.branches)] = 0
    count, rules = len(network.buses), supply.regulation

    # What the schedule has beyond the load is lost all over the grid, so the loads take it.
    load = np.where(supply.energised, network.buses.pd + network.buses.gs, 0.0)
    surplus = np.bincount(system.injectors.bus, system.units.output.real, count).astype(np.float64) - load
    size = np.abs(load) + np.finfo(float).eps * supply.energised
    excess, whole = (np.bincount(network.island, values)[network.island] for values in (surplus, size))
    surplus -= np.divide(excess * size, whole, out=np.zeros(count), where=whole > 0)
    fixed = ~supply.energised
    fixed[supply.references[supply.references >= 0]] = True
    va = _potentials(system, weight, branches.shift, surplus, fixed, np.nan_to_num(network.buses.va))

    held: Ints = np.unique(rules.source_group[rules.key > 0])
    fixed, level = ~supply.energised, np.zeros(count)
    fixed[rules.bus[held]], level[rules.bus[held]] = True, np.log(rules.set_point[held])
    drop = np.log(np.abs(branches.tap / branches.to_tap))
    return _holding(system, np.exp(_potentials(system, weight, drop, np.zeros(count), fixed, level)), va)


def _potentials(system: System, weight: Floats, drop: Floats, inflow: Floats, fixed: Bools, values: Floats) -> Floats:
    """The u that carries `inflow` away by the flows weight·(u_from − u_to − drop), with these values where fixed."""
    from scipy.sparse.linalg import spsolve

    branches, free = system.network.branches, np.flatnonzero(~fixed)
    ends = (np.tile(np.arange(len(branches)), 2), np.concatenate((branches.from_bus, branches.to_bus)))
    incidence = sp.csc_array((np.repeat([1.0, -1.0], len(branches)), ends), shape=(len(branches), len(fixed)))
    u = np.where(fixed, values, 0.0)
    if len(free):
        inner = incidence[:, free]
        laplacian = (inner.T @ sp.diags_array(weight) @ inner).tocsc()
        u[free] = spsolve(laplacian, inflow[free] + inner.T @ (weight * (drop - incidence @ u)))
    return u


def _holding(system: System, vm: Floats, va: Floats) -> Iterate:
    rules = system.supply.regulation
    source_q = np.clip(rules.total(np.nan_to_num(system.injectors.qg)), rules.lower, rules.upper)
    total = np.bincount(rules.source_group, source_q, len(rules.bus)).astype(np.float64)
    return system.iterate(vm, va, np.zeros(len(system.network.references)), total, np.zeros(len(total), np.int64))
