"""Open Load Flow and pandapower, each with its own reading of a file, and set up to follow ropf's rules."""

import logging
import tempfile
import warnings
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import savemat

import ropf
from ropf.io import locate_case
from ropf.io.formats import format_of

# Its defaults stop at a mismatch of 1e-4 p.u. and an imbalance of 1 MW, and leave out units that it finds implausible.
_OPEN_LOAD_FLOW = {
    "newtonRaphsonConvEpsPerEq": "1e-9",
    "slackBusPMaxMismatch": "1e-6",
    "maxNewtonRaphsonIterations": "30",
    "maxOuterLoopIterations": "100",
    "reactiveLimitsMaxPqPvSwitch": "10",
    "generatorsWithZeroMwTargetAreNotStarted": "false",
    "plausibleActivePowerLimit": "1e9",
    "minPlausibleTargetVoltage": "0.5",
    "maxPlausibleTargetVoltage": "1.5",
}


def read(case: str | Path) -> ropf.Network:
    with warnings.catch_warnings(action="ignore"):
        return ropf.read_case(case)


def powsybl_grid(case: str | Path) -> Any:
    """PowSyBl reads MATPOWER's cases only as MAT-files, so it gets their tables in one."""
    import pypowsybl

    path = locate_case(case)
    if format_of(path) != "matpower":
        return pypowsybl.network.load(path)
    tables = read(path).tables
    fields = {"version": "2", "baseMVA": tables.base_mva, "bus": tables.bus, "gen": tables.gen, "branch": tables.branch}
    with tempfile.TemporaryDirectory() as folder:
        savemat(Path(folder, "case.mat"), {"mpc": fields})
        return pypowsybl.network.load(Path(folder, "case.mat"))


def powsybl_parameters(grid: Any, start: str = "DC_VALUES", **others: Any) -> Any:
    """With reactive limits, the imbalance shared by room, and every device where it stands."""
    from pypowsybl import loadflow

    settings = {
        "voltage_init_mode": getattr(loadflow.VoltageInitMode, start),
        "use_reactive_limits": True,
        "distributed_slack": True,
        "balance_type": loadflow.BalanceType.PROPORTIONAL_TO_GENERATION_REMAINING_MARGIN,
        "transformer_voltage_control_on": False,
        "shunt_compensator_voltage_control_on": False,
        "phase_shifter_regulation_on": False,
        "twt_split_shunt_admittance": grid.source_format == "MATPOWER",
        "hvdc_ac_emulation": False,
    }
    return loadflow.Parameters(**settings | others, provider_parameters=_OPEN_LOAD_FLOW)


def powsybl_buses(grid: Any, network: ropf.Network) -> dict[str, int]:
    """Our bus for each of the bus view's."""
    if network.source.format == "powsybl":
        return network.source.bus_indices(grid)
    names, buses = network.names("bus"), grid.get_bus_breaker_view_buses()["bus_id"]
    found = {bus: names.find(key.removeprefix("BUS-").removeprefix("B")) for key, bus in buses.items() if bus}
    return {bus: index for bus, index in found.items() if index is not None}


def powsybl_voltages(grid: Any, network: ropf.Network, **others: Any) -> dict[int, complex] | None:
    """By our buses. None if it converges from none of its starts."""
    import pypowsybl

    for start in ("DC_VALUES", "PREVIOUS_VALUES", "UNIFORM_VALUES"):
        try:
            if pypowsybl.loadflow.run_ac(grid, powsybl_parameters(grid, start, **others))[0].status.name == "CONVERGED":
                buses, kv = grid.get_buses(), grid.get_voltage_levels()["nominal_v"]
                v = buses.v_mag / buses.voltage_level_id.map(kv) * np.exp(1j * np.radians(buses.v_angle))
                main = buses.synchronous_component == 0
                return {index: v[bus] for bus, index in powsybl_buses(grid, network).items() if main[bus]}
        except pypowsybl.PyPowsyblError:
            continue
    return None


def pandapower_net(case: str | Path) -> Any:
    import pandapower
    from pandapower.converter.pypower import from_ppc

    logging.getLogger("pandapower").setLevel(logging.CRITICAL)
    path = locate_case(case)
    if format_of(path) == "pandapower":
        return pandapower.from_json(str(path))
    tables = read(path).tables
    bus = tables.bus.copy()
    # With one base voltage, it turns no line into a transformer.
    bus[:, 9] = 100.0
    references = bus[bus[:, 1] == 3, 0]
    bus[bus[:, 1] == 3, 1] = 2
    net = from_ppc({"baseMVA": tables.base_mva, "bus": bus, "gen": tables.gen.copy(), "branch": tables.branch.copy()})
    # An external grid would have no schedule, and an infinite limit turns its reactive outputs into NaN.
    net.gen[["min_q_mvar", "max_q_mvar"]] = net.gen[["min_q_mvar", "max_q_mvar"]].clip(-1e5, 1e5)
    net.gen["slack"] = net.gen.bus.isin(references)
    return net


def share_by_room(net: Any, ours: ropf.FlowResult) -> None:
    """Set the weights for its distributed slack. Its reference has no reactive limits, so it is a unit within them."""
    free = [row for row in ours.generators if row["mode"] == "regulating"]
    net.gen["slack"] = net.gen.bus == max(free, key=lambda row: row["pg_mw"])["bus"]
    is_rising = ours.imbalance_mw > 0
    room = net.gen.max_p_mw - net.gen.p_mw if is_rising else net.gen.p_mw - net.gen.min_p_mw
    net.gen["slack_weight"] = room.clip(lower=0)


def pandapower_voltages(net: Any, network: ropf.Network, **others: Any) -> dict[int, complex] | None:
    """By our buses. None if it converges from none of its starts."""
    import pandapower

    settings = {"enforce_q_lims": True, "tolerance_mva": 1e-8, "max_iteration": 30, "numba": False} | others
    for start in ("dc", "flat"):
        try:
            with warnings.catch_warnings(action="ignore"):
                pandapower.runpp(net, init=start, lightsim2grid=False, **settings)
        except pandapower.LoadflowNotConverged:
            continue
        v, names = (net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))).dropna(), network.names("bus")
        return {index: value for bus, value in v.items() if (index := names.find(bus)) is not None}
    return None


def largest_difference(ours: ropf.FlowResult, theirs: dict[int, complex]) -> float:
    """Of the complex voltages, in per unit, after turning both to the same angle at one bus."""
    v = (ours.buses.column("vm") * np.exp(1j * np.radians(ours.buses.column("va_deg"))))[list(theirs)]
    other = np.array(list(theirs.values()))
    return float(np.abs(v - other * np.exp(1j * np.angle(v[0] / other[0]))).max())


def powsybl_units(grid: Any, network: ropf.Network) -> dict[str, int]:
    """Our generator for each of its own. It has those of MATPOWER and PSS/E in the file's order at each bus."""
    units, names = grid.get_generators(), network.names("generator")
    if network.source.format == "powsybl":
        return {key: index for key in units.index if (index := names.find(key)) is not None}
    buses, waiting = powsybl_buses(grid, network), defaultdict(list)
    for index, bus in enumerate(network.generators.bus.tolist()):
        waiting[bus].append(index)
    return {key: waiting[buses[bus]].pop(0) for key, bus in units.bus_id.items() if bus in buses}


def powsybl_branches(grid: Any, network: ropf.Network) -> list[str]:
    """Its id for each of a MATPOWER case's branches. It names them by their buses, and numbers the later ones."""
    buses, waiting = powsybl_buses(grid, network), defaultdict(list)
    for table in (grid.get_lines(), grid.get_2_windings_transformers()):
        for key, row in table[table.connected1].iterrows():
            waiting[buses[row.bus1_id], buses[row.bus2_id], "rated_u1" in row].append(key)
    lines, ids = network.branches, []
    for ends in zip(lines.from_bus.tolist(), lines.to_bus.tolist(), lines.has_ratio.tolist(), strict=True):
        ids.append((waiting[ends] or waiting[(*ends[:2], not ends[2])]).pop(0))
    return ids


def made_alike(grid: Any, network: ropf.Network) -> ropf.Network:
    """Let the same units regulate and share in both. Returns our network for that.

    PowSyBl has MATPOWER's units regulate at load buses too. Open Load Flow lets none with under 1 MVAr of range do so,
    gives no part of the imbalance to one that is scheduled beyond its limits, and takes none across 0 MW.
    """
    units, own = network.generators, powsybl_units(grid, network)
    regulated = np.where((units.qmax - units.qmin) * network.base_mva < 1, -1, units.regulated_bus)
    if network.source.format == "matpower":
        grid.update_generators(id=list(own), voltage_regulator_on=regulated[list(own.values())] >= 0)
    idle = (units.pg < units.pmin) | (units.pg > units.pmax)
    pmin, pmax = (np.where(idle, units.pg, limit) for limit in (units.pmin, units.pmax))
    pmin, pmax = np.where(units.pg < 0, pmin, np.maximum(pmin, 0)), np.where(units.pg < 0, np.minimum(pmax, 0), pmax)
    return replace(network, generators=replace(units, regulated_bus=regulated, pmin=pmin, pmax=pmax))


def give_dispatch(grid: Any, network: ropf.Network, ours: ropf.FlowResult) -> None:
    """Make our solved outputs its schedule, so that its slack bus should have nothing left to take."""
    units = powsybl_units(grid, network)
    grid.update_generators(id=list(units), target_p=ours.generators.column("pg_mw")[list(units.values())])
