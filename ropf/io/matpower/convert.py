"""States any network in MATPOWER's tables, with the same admittance matrix and the same injections.

MATPOWER's branch has one ratio, at its from end, and no conductance. So a ratio t at the to end divides the other
ratio and multiplies the impedance by t², and the admittances at a branch's ends join the Gs and Bs of its buses.
A DC link becomes two units that are held at its flow, because MATPOWER's power flow skips `dcline` unless asked.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ropf.arrays import Bools, Complexes, Floats
from ropf.io.matpower import columns as col
from ropf.io.matpower.tables import CaseTables
from ropf.network import Cost, Network, Polynomial, State

# MATPOWER ties Q to P on a unit with Pmin < 0 = Pmax. This Pmax keeps it from doing so.
NOT_A_LOAD_MW = 1e-10
_FULL_TURN_DEG = 360.0
_REGION_COLUMNS = {"area": col.BUS_AREA, "zone": col.ZONE}


def present_state(network: Network) -> State:
    """The state that the source stores, with every device in its initial position."""
    buses, units = network.buses, network.generators
    banks, taps = (np.array([d.initial for d in devices], dtype=np.int64) for devices in (network.banks, network.taps))
    flows = [(-k.p + 1j * k.q[0], k.p - k.loss - k.loss_rate * k.p + 1j * k.q[1]) for k in network.links]
    return State(network, buses.vm, buses.va, units.pg, units.qg, banks, taps, np.reshape(flows, (-1, 2)) + 0j)


def tables_of(state: State) -> CaseTables:
    """One row for each element in service. The source's ids are in the fields `bus_id`, `gen_id` and `branch_id`."""
    network = state.network
    added, added_ids = _added_units(state)
    gen = np.vstack([_units(state), added])
    regulates = _regulate(state, gen)
    unit_names = network.generators.name or ("",) * len(network.generators)
    unit_ids = network.generators.id or ("",) * len(network.generators)
    labels = {
        "bus_name": network.buses.name,
        "bus_id": network.buses.id,
        "gen_id": (*unit_ids, *added_ids),
        "gen_name": (*unit_names, *[""] * len(added)),
        "branch_id": network.branches.id,
        "branch_name": network.branches.name,
    }
    other: dict[str, Any] = {k: np.array(text, dtype=object).reshape(-1, 1) for k, text in labels.items() if any(text)}
    bus, gencost = _buses(state, gen[regulates, col.GEN_BUS]), _costs(network, len(added))
    return CaseTables(network.name, network.base_mva, bus, gen, _branches(state), gencost, other)


def _regulate(state: State, gen: Floats) -> Bools:
    """Which rows hold their bus's voltage. Where set points are held, those go into the table.

    MATPOWER has no remote regulation, so such a unit holds its own bus at the solved voltage. It also makes every unit
    at a PV bus regulate, so one that must not is given no reactive range there.
    """
    has_range = gen[:, col.QMIN] < gen[:, col.QMAX]
    if state.new_set_points is None:
        return has_range
    network, units = state.network, state.network.generators
    held = list(zip(units.bus.tolist(), units.regulated_bus.tolist(), units.set_point.tolist(), strict=True))
    held += [end for link in network.links for end in zip(link.buses, link.regulated_bus, link.set_point, strict=True)]
    regulates = np.zeros(len(gen), dtype=bool)
    for row, (bus, regulated, own) in enumerate(held):
        regulates[row] = regulated >= 0
        if regulated == bus:
            gen[gen[:, col.GEN_BUS] == gen[row, col.GEN_BUS], col.VG] = state.new_set_points.get(bus, own)
    beside = ~regulates & np.isin(gen[:, col.GEN_BUS], gen[regulates, col.GEN_BUS])
    gen[beside, col.QMIN] = gen[beside, col.QMAX] = gen[beside, col.QG]
    return regulates


def _buses(state: State, regulated: Floats) -> Floats:
    network, buses = state.network, state.network.buses
    bus = np.ones((len(buses), col.LAM_P))
    bus[:, col.BUS_I] = buses.number
    bus[np.isin(buses.number, regulated), col.BUS_TYPE] = col.PV
    bus[network.references, col.BUS_TYPE] = col.REF
    shunt = state.admittance() + _end_admittance(state)
    bus[:, [col.PD, col.QD, col.GS, col.BS]] = np.c_[buses.pd, buses.qd, shunt.real, shunt.imag] * network.base_mva
    bus[:, [col.VM, col.VA, col.BASE_KV]] = np.c_[state.vm, np.degrees(state.va), np.nan_to_num(buses.base_kv)]
    bus[:, [col.VMIN, col.VMAX]] = np.c_[buses.vmin, buses.vmax]
    for row, regions in enumerate(buses.regions):
        for kind, name in reversed(regions):
            if kind in _REGION_COLUMNS and re.fullmatch("[0-9]{1,9}", name):
                bus[row, _REGION_COLUMNS[kind]] = int(name)
    return bus


def _end_admittance(state: State) -> Complexes:
    """What each bus sees of its branches' admittances to ground, apart from their charging."""
    branches, (tap, to_tap) = state.network.branches, state.ratios()
    total = np.zeros(len(state.vm), dtype=complex)
    np.add.at(total, branches.from_bus, state.statuses() * (branches.y_terminal + branches.y_from / tap**2))
    np.add.at(total, branches.to_bus, state.statuses() * branches.y_to / to_tap**2)
    return total


def _units(state: State) -> Floats:
    units = state.network.generators
    powers = np.c_[state.pg, state.qg, units.pmin, units.pmax, units.qmin, units.qmax]
    gen = _unit_rows(state, units.bus.tolist(), powers)
    gen[(units.pmin < 0) & (units.pmax == 0) & ~units.is_load, col.PMAX] = NOT_A_LOAD_MW
    return gen


def _added_units(state: State) -> tuple[Floats, list[str]]:
    """The ends of the links, and an idle unit at each reference that has none, as MATPOWER needs one there."""
    network = state.network
    at, powers, ids = [], [], []
    for link, ends in zip(network.links, state.link_power.tolist(), strict=True):
        for end, power in enumerate(ends):
            at.append(link.buses[end])
            powers.append((power.real, power.imag, power.real, power.real, link.qmin[end], link.qmax[end]))
            ids.append(f"{link.id or f'link {link.row}'} ({('from', 'to')[end]})")
    bare = np.setdiff1d(network.references, [*network.generators.bus, *at]).tolist()
    rows = _unit_rows(state, at + bare, np.reshape(powers + [(0,) * 6] * len(bare), (-1, 6)))
    return rows, ids + ["angle reference"] * len(bare)


def _unit_rows(state: State, at: list[int], powers: Floats) -> Floats:
    network = state.network
    gen = np.zeros((len(at), col.MU_PMAX))
    gen[:, [col.GEN_BUS, col.VG]] = np.c_[network.buses.number[at], state.vm[at]]
    gen[:, [col.MBASE, col.GEN_STATUS]] = network.base_mva, 1
    gen[:, [col.PG, col.QG, col.PMIN, col.PMAX, col.QMIN, col.QMAX]] = powers * network.base_mva
    return gen


def _branches(state: State) -> Floats:
    network, branches, (tap, to_tap) = state.network, state.network.branches, state.ratios()
    ends = np.c_[branches.from_bus, branches.to_bus]
    branch = np.zeros((len(branches), col.PF))
    branch[:, [col.F_BUS, col.T_BUS]] = network.buses.number[ends]
    branch[:, [col.BR_R, col.BR_X]] = np.c_[branches.r * to_tap**2, branches.x * to_tap**2]
    branch[:, col.BR_B] = branches.b / to_tap**2
    branch[:, col.RATE_A] = np.nan_to_num(branches.rates.min(axis=0) * network.base_mva, posinf=0)
    further = np.fmin([branches.rate_b, branches.rate_c], [branches.to_rate_b, branches.to_rate_c])
    branch[:, [col.RATE_B, col.RATE_C]] = np.nan_to_num(further.T * network.base_mva, posinf=0)
    # A ratio of 0 marks a line.
    transforms = branches.has_ratio | (tap != 1) | (to_tap != 1) | (branches.shift != 0)
    transforms[[changer.branch for changer in network.taps]] = True
    branch[:, col.TAP] = np.where(transforms, tap / to_tap, 0)
    branch[:, col.SHIFT] = np.degrees(branches.shift)
    branch[:, col.BR_STATUS] = state.statuses()
    # Beside a limit, only an entry beyond a full turn means none.
    limits = np.degrees(np.c_[branches.angle_min, branches.angle_max])
    none = np.where(np.isinf(limits).all(axis=1, keepdims=True), _FULL_TURN_DEG, _FULL_TURN_DEG + 1)
    branch[:, [col.ANGMIN, col.ANGMAX]] = np.where(np.isinf(limits), np.sign(limits) * none, limits)
    return branch


def _costs(network: Network, added: int) -> Floats | None:
    units, free = network.generators, Polynomial(())
    if units.active_cost is None and units.reactive_cost is None:
        return None
    groups: list[Sequence[Cost]] = [units.active_cost or (free,) * len(units)]
    if units.reactive_cost is not None:
        groups.append(units.reactive_cost)
    rows = [_cost_row(cost, network.base_mva) for group in groups for cost in (*group, *[free] * added)]
    width = max(map(len, rows), default=0)
    return np.array([row + [0] * (width - len(row)) for row in rows], dtype=np.float64)


def _cost_row(cost: Cost, base_mva: float) -> list[float]:
    if isinstance(cost, Polynomial):
        ascending = [value / base_mva**power for power, value in enumerate(cost.coefficients)] or [0.0]
        return [col.POLYNOMIAL, 0, 0, len(ascending), *reversed(ascending)]
    points = np.c_[np.multiply(cost.output, base_mva), cost.cost]
    return [col.PW_LINEAR, 0, 0, len(points), *points.ravel().tolist()]
