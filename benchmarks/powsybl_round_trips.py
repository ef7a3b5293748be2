"""Solves seeded XIIDM and CGMES grids, saves them, and has Open Load Flow confirm each saved file.

    python -m benchmarks.powsybl_round_trips xiidm --count 500
    python -m benchmarks.powsybl_round_trips cgmes --count 100 --held

The load flow starts flat, with reactive limits and the automatic taps and shunts on. With `--held` the state is not a
solve's but a power flow's, after random moves and one new set point, and every other set point must stay.
"""

import argparse
import random
import sys
import tempfile
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import ropf
from benchmarks.powsybl_grids import write_cgmes, write_xiidm
from ropf.flow.solver import PowerFlow
from ropf.io import write_state
from ropf.network import Network, State

WRITERS = {"xiidm": write_xiidm, "cgmes": write_cgmes}
# In per unit, and in MW.
VOLTAGE_TOLERANCE, LOSS_TOLERANCE = 1e-4, 1e-3


@dataclass(frozen=True)
class Outcome:
    """`moved` are the devices that the load flow left elsewhere than the solution has them, and `retargeted` the units
    whose set point or mode changed unasked. `moves` counts the solution's own, and `locked` the warnings of controls
    that saving switched off."""

    voltage_error: float
    loss_error: float
    moved: list[str]
    retargeted: list[str]
    moves: int
    locked: int

    @property
    def is_confirmed(self) -> bool:
        is_close = self.voltage_error <= VOLTAGE_TOLERANCE and self.loss_error <= LOSS_TOLERANCE
        return is_close and not self.moved and not self.retargeted


def round_trip(kind: str, seed: int, folder: Path, *, held: bool = False) -> Outcome:
    import pypowsybl

    source = WRITERS[kind](seed, folder)
    target = source.with_stem("saved")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        network = ropf.read_case(source)
        state = after_random_actions(network, seed) if held else _solved(network)
        write_state(state, target)
    before, after = pypowsybl.network.load(source), pypowsybl.network.load(target)
    run_automatic_load_flow(after)
    # Each voltage level is one bus, whatever the saved file calls it.
    index = {level: network.names("bus").find(bus) for bus, level in before.get_buses().voltage_level_id.items()}
    index = {level: bus for level, bus in index.items() if bus is not None}
    buses = after.get_buses().dropna(subset="v_mag").set_index("voltage_level_id").loc[list(index)]
    vm = buses.v_mag / after.get_voltage_levels().nominal_v[buses.index]
    tables = (after.get_lines(), after.get_2_windings_transformers(), after.get_3_windings_transformers())
    losses = sum(table.filter(regex=r"^p\d$").sum().sum() for table in tables)
    initial = [device.initial for device in (*state.network.banks, *state.network.taps)]
    return Outcome(
        float(np.abs(vm.to_numpy() - state.vm[list(index.values())]).max()),
        abs(losses - (state.pg.sum() - network.buses.pd.sum()) * network.base_mva),
        _misplaced(after, state),
        _retargeted(before, after, state) if held else [],
        int((np.append(state.bank_position, state.tap_position) != initial).sum()),
        sum("is switched off" in str(one.message) for one in caught),
    )


def _solved(network: Network) -> State:
    from ropf.results.audit import solved_state

    result = ropf.solve(network, ropf.MaxMoves(3), taps=True, objective="losses", gap=0.05, threads=1, time_limit=60)
    return solved_state(network, result)


def after_random_actions(network: Network, seed: int) -> State:
    """ropf's own power flow with about half of the devices one position further, and one set point 0.01 p.u. higher."""
    draw, units = random.Random(seed), network.generators
    banks, taps = (
        np.array([(one.initial + draw.randint(0, 1)) % len(one.steps) for one in kind], dtype=np.int64)
        for kind in (network.banks, network.taps)
    )
    unit = draw.choice(np.flatnonzero(units.regulated_bus >= 0).tolist())
    bus, value = int(units.regulated_bus[unit]), float(units.set_point[unit]) + 0.01
    shunt, (tap, to_tap) = network.admittance_at(banks), network.ratios_at(taps)
    acted = replace(
        network,
        buses=replace(network.buses, gs=shunt.real, bs=shunt.imag),
        branches=replace(network.branches, tap=tap, to_tap=to_tap),
        generators=replace(units, set_point=np.where(units.regulated_bus == bus, value, units.set_point)),
    )
    flow = PowerFlow(acted).solve()
    if not flow.converged:
        raise ArithmeticError(flow.reason)
    links = (flow.pg + 1j * flow.qg)[len(units) :].reshape(-1, 2)
    return State(
        network, flow.vm, flow.va, flow.pg[: len(units)], flow.qg[: len(units)], banks, taps, links, {bus: value}
    )


def run_automatic_load_flow(grid: Any) -> None:
    """Open Load Flow's defaults, but for the automatic controls, all islands, and tighter tolerances."""
    from pypowsybl import loadflow

    parameters = loadflow.Parameters(
        transformer_voltage_control_on=True,
        shunt_compensator_voltage_control_on=True,
        component_mode=loadflow.ComponentMode.ALL_CONNECTED,
        provider_parameters={"newtonRaphsonConvEpsPerEq": "1e-8"},
    )
    statuses = {result.status.name for result in loadflow.run_ac(grid, parameters, "OpenLoadFlow")}
    # An open shunt may be an island of its own.
    if statuses - {"NO_CALCULATION"} != {"CONVERGED"}:
        raise ArithmeticError(f"the load flow ends as {', '.join(sorted(statuses))}")


def _misplaced(grid: Any, state: State) -> list[str]:
    network, shunts, sides = state.network, grid.get_shunt_compensators(), ["", "ONE", "TWO", "THREE"]
    counts = shunts.solved_section_count.where(shunts.connected & shunts.q.notna(), 0)
    steps = grid.get_ratio_tap_changers().set_index("side", append=True).solved_tap_position
    wrong = [bank.id for bank, k in zip(network.banks, state.bank_position, strict=True) if counts[bank.id] != k]
    for changer, k in zip(network.taps, state.tap_position, strict=True):
        key, winding = changer.element
        wrong += [key] if steps[key, sides[winding]] != changer.steps[k] else []
    return wrong


def _retargeted(before: Any, after: Any, state: State) -> list[str]:
    old, new, units = before.get_generators(), after.get_generators(), state.network.generators
    wrong = []
    for key, bus in zip(units.id, units.regulated_bus.tolist(), strict=True):
        is_action = bus in state.new_set_points
        kv = state.new_set_points[bus] * state.network.buses.base_kv[bus] if is_action else old.target_v[key]
        is_on = old.voltage_regulator_on[key]
        is_kept = np.isclose(new.target_v[key], kv, rtol=1e-9) if is_on else new.target_q[key] == old.target_q[key]
        wrong += [] if is_kept and new.voltage_regulator_on[key] == is_on else [key]
    return wrong


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("format", choices=WRITERS)
    parser.add_argument("--count", type=int, default=500)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--held", action="store_true")
    arguments = parser.parse_args()
    confirmed = []
    for seed in range(arguments.first, arguments.first + arguments.count):
        with tempfile.TemporaryDirectory() as folder:
            try:
                outcome = round_trip(arguments.format, seed, Path(folder), held=arguments.held)
            except (ropf.InputError, ArithmeticError) as error:
                print(f"seed {seed}: {error}", flush=True)
                continue
        if outcome.is_confirmed:
            confirmed.append(outcome)
        else:
            print(f"seed {seed}: {outcome}", flush=True)
    print(
        f"{len(confirmed)} of {arguments.count} confirmed, with {sum(one.moves for one in confirmed)} moves; "
        f"largest errors {max((one.voltage_error for one in confirmed), default=0):.1e} p.u. and "
        f"{max((one.loss_error for one in confirmed), default=0):.1e} MW; "
        f"a control was switched off in {sum(one.locked > 0 for one in confirmed)}"
    )
    return int(len(confirmed) < arguments.count)


if __name__ == "__main__":
    sys.exit(main())
