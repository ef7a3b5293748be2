"""The power flow's equations and their Jacobian.

A bus has the unknowns va and log vm, and the residual v·conj(Y·v) + load − output. Where a group holds its own bus,
vm − set point takes the place of the reactive residual. A remote group has a node of its own for that equation, whose
unknown is the group's total. With a = v_i·conj(Y_ik·v_k), the power at i changes by −j·a with va_k, and by a with
log vm_k.

Each island has one more unknown, its imbalance, and keeps the angle of its reference. That would be a dense column, so
the factors are those of the Jacobian with a stiffness added at each reference. The `response` is their solution for a
unit of imbalance. A step plus the multiple of it that leaves the reference's angle alone solves the true equations.
"""

import math

from ropf.flow.lu import Factors, clear_stale_rows, factor_stale_rows, substitute
from ropf.flow.records import HOLDING, Grid, Groups, Iterate, Sources, Units, Work
from ropf.flow.sources import settle_group, sum_limits
from ropf.jit import inner_kernel

# Rounding alone leaves a mismatch of this share of a bus's admittance, which counts at impedances near zero.
_ROUNDING = 1e-15


@inner_kernel
def find_powers(grid: Grid, x: Iterate, work: Work) -> None:
    start, column, y, v = grid.start, grid.column, grid.y, x.v
    for i in range(len(v)):
        current = 0j
        for entry in range(start[i], start[i + 1]):
            current += y[entry] * v[column[entry]]
        work.power[i] = v[i] * current.conjugate()


@inner_kernel
def find_residual(grid: Grid, units: Units, groups: Groups, x: Iterate, sources: Sources, work: Work) -> float:
    """The residual at the present powers and modes. Returns the largest mismatch, with voltages weighed as powers."""
    residual = work.residual
    for i in range(len(residual)):
        residual[i] = work.power[i] + grid.load[i]
    for k in range(len(units.node)):
        extra = x.imbalance[units.island[k]]
        residual[units.node[k]] -= units.output[k] + extra * (units.up[k] if extra >= 0 else units.down[k])
    sum_limits(units, x.imbalance, sources)

    worst = checksum = 0.0
    for g in range(len(x.mode)):
        bus, own = groups.regulated[g], groups.node[g]
        if own < 0:
            x.total[g] = residual[bus].imag
        settle_group(g, groups, x, sources)
        for member in range(groups.start[g], groups.start[g + 1]):
            s = groups.members[member]
            residual[groups.source_node[s]] -= complex(0.0, sources.q[s])
        if x.mode[g] == HOLDING:
            row, error = bus if own < 0 else own, x.vm[bus] - groups.set_point[g]
            residual[row] = complex(residual[row].real, error)
            worst = max(worst, (abs(error) - _ROUNDING) * grid.stiffness[bus])
    for i in range(len(residual)):
        size = max(abs(residual[i].real), abs(residual[i].imag))
        worst = max(worst, size - _ROUNDING * grid.stiffness[i])
        checksum += residual[i].real + residual[i].imag
    return worst if math.isfinite(checksum) else math.inf


@inner_kernel
def _fill_stale_rows(grid: Grid, groups: Groups, x: Iterate, work: Work, lu: Factors) -> None:
    first, second = lu.first, lu.second
    for i in range(len(x.v)):
        if lu.stale[i] and grid.live[i]:
            for entry in range(grid.start[i], grid.start[i + 1]):
                a = x.v[i] * (grid.y[entry] * x.v[grid.column[entry]]).conjugate()
                first[grid.slot[entry]], second[grid.slot[entry]] = complex(a.imag, -a.real), a
            first[i] += complex(-work.power[i].imag, work.power[i].real)
            second[i] += work.power[i]
            if grid.reference[grid.island[i]] == i:
                first[i] += grid.stiffness[i]
        elif lu.stale[i]:
            first[i], second[i] = 1.0, 1j
    for g in range(len(x.mode)):
        bus, own = groups.regulated[g], groups.node[g]
        if x.mode[g] != HOLDING:
            continue
        if own < 0 and lu.stale[bus]:
            for entry in range(grid.start[bus], grid.start[bus + 1]):
                slot = grid.slot[entry]
                first[slot], second[slot] = first[slot].real, second[slot].real
            second[bus] += complex(0.0, x.vm[bus])
        if own >= 0 and lu.stale[own]:
            second[own], second[groups.voltage_slot[g]] = 0j, complex(0.0, x.vm[bus])
        for member in range(groups.start[g], groups.start[g + 1]):
            s = groups.members[member]
            if own >= 0 and lu.stale[groups.source_node[s]]:
                second[groups.total_slot[s]] = complex(0.0, -work.weight[s])


@inner_kernel
def update_factors(
    grid: Grid, units: Units, groups: Groups, x: Iterate, sources: Sources, work: Work, lu: Factors
) -> None:
    """Factor again the rows that are stale or whose sources have changed, and bring the response up to date."""
    for s in range(len(work.weight)):
        if work.weight[s] != sources.weight[s]:
            work.weight[s] = sources.weight[s]
            lu.stale[groups.source_node[s]] = True
    # A remote group's own row follows, because it lies above its sources in the elimination tree.
    changes = clear_stale_rows(lu)
    if changes:
        _fill_stale_rows(grid, groups, x, work, lu)
        factor_stale_rows(lu)
    for island in range(len(work.rising)):
        changes += work.rising[island] != (x.imbalance[island] >= 0)
        work.rising[island] = x.imbalance[island] >= 0
    if changes:
        for i in range(len(work.response)):
            work.response[i] = 0j
        for k in range(len(units.node)):
            work.response[units.node[k]] += units.up[k] if work.rising[units.island[k]] else units.down[k]
        for s in range(len(work.weight)):
            work.response[groups.source_node[s]] += complex(0.0, sources.slope[s])
        substitute(lu, work.response)
