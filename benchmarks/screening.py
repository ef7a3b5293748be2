"""The outages of every branch, by ropf, by Open Load Flow's security analysis and by lightsim2grid.

    python -m benchmarks.screening [CASE[:N] ...]

Times are those of the processor, for one outage on one thread, without the intact grid's flow. Open Load Flow runs with
its defaults, at which it is faster, and set up alike, so that its violations can be compared. Those are the
limits on voltages and on rating A that an outage breaks and the intact grid keeps.
"""

import argparse
import importlib.util
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

import ropf
from benchmarks import flow_peers as peers
from benchmarks.tables import number, print_table
from ropf.flow import Limits
from ropf.flow.screening import Screening, screen
from ropf.flow.solver import PowerFlow
from ropf.network import Contingency

# A limit that is broken by less is not compared: Open Load Flow leaves up to 1e-5 p.u. of imbalance at its slack bus.
MARGIN = 1e-4

# How far each limit is broken, by outage and by PowSyBl's id of the element. None names the intact grid.
Broken = dict[tuple[int | None, str], float]


def timed(run: Callable[[Sequence[int]], Any], branches: Sequence[int]) -> tuple[float, Any]:
    """Milliseconds an outage, and the answer. A run with one outage gives what does not grow with their number."""
    seconds = []
    for part in (*[branches[:1]] * 3, branches):
        began = time.process_time()
        answer = run(part)
        seconds.append(time.process_time() - began)
    return 1e3 * (seconds[-1] - min(seconds[:-1])) / (len(branches) - 1), answer


def by_ropf(network: ropf.Network, branches: Sequence[int], reactive_limits: bool = True) -> Screening:
    """The intact grid comes first, as an outage of nothing."""
    flow, outages = PowerFlow(network), [Contingency(""), *(Contingency(str(k), (k,)) for k in branches)]
    return screen(flow, flow.solve(reactive_limits=reactive_limits), outages, Limits.normal(network))


def our_violations(network: ropf.Network, ids: list[str], levels: dict[int, str], screening: Screening) -> Broken:
    found: Broken = {}
    for outcome in screening.outcomes:
        outage, buses = (*outcome.contingency.branches, None)[0], outcome.buses
        beyond = np.maximum(network.buses.vmin[buses] - outcome.vm, outcome.vm - network.buses.vmax[buses])
        names = [*(levels[k] for k in buses), *(ids[k] for k in outcome.branches)]
        for name, amount in zip(names, [*beyond, *(outcome.loading - 1)], strict=True):
            found[outage, name] = max(amount, found.get((outage, name), 0.0))
    return found


def by_open_load_flow(grid: Any, ids: list[str], branches: Sequence[int], *, is_alike: bool) -> Any:
    from pypowsybl import loadflow, security

    analysis = security.create_analysis()
    for k in branches:
        analysis.add_single_element_contingency(ids[k], str(k))
    every_increase = security.IncreasedViolationsParameters(0.0, 0.0, 0.0, 0.0, 0.0)
    alike = security.Parameters(peers.powsybl_parameters(grid), every_increase)
    return analysis.run_ac(grid, alike if is_alike else loadflow.Parameters(loadflow.VoltageInitMode.DC_VALUES))


def their_violations(network: ropf.Network, ids: list[str], result: Any) -> Broken:
    rating, found = dict(zip(ids, network.branches.rate * network.base_mva, strict=True)), Broken()
    for name, state in {"": result.pre_contingency_result, **result.post_contingency_results}.items():
        for broken in state.limit_violations:
            is_voltage, key = (
                broken.limit_type.name.endswith("VOLTAGE"),
                (int(name) if name else None, broken.subject_id),
            )
            amount = abs(broken.value - broken.limit) if is_voltage else broken.value / rating[broken.subject_id] - 1
            found[key] = max(amount, found.get(key, 0.0))
    return found


def by_voltage_level(grid: Any, network: ropf.Network) -> tuple[ropf.Network, dict[int, str]]:
    """PowSyBl has limits and violations by voltage level. Returns our network with those, and each bus's level."""
    of_bus = grid.get_buses().voltage_level_id
    level = {index: of_bus[bus] for bus, index in peers.powsybl_buses(grid, network).items()}
    limits = grid.get_voltage_levels().loc[[level[bus] for bus in range(len(network.buses))]]
    vmin, vmax = ((limits[f"{side}_voltage_limit"] / limits.nominal_v).to_numpy() for side in ("low", "high"))
    return replace(network, buses=replace(network.buses, vmin=vmin, vmax=vmax)), level


def compare(ours: Broken, theirs: Broken, solved: set[int]) -> tuple[int, list[tuple[int | None, str]]]:
    """Among the outages that both solve: how many new violations they share, and those that only one finds."""
    old = {key[1:] for key in ours.keys() | theirs.keys() if key[0] is None}
    new = {key: amount for key, amount in (ours | theirs).items() if key[0] in solved and key[1:] not in old}
    shared = new.keys() & ours.keys() & theirs.keys()
    return len(shared), [key for key, amount in new.items() if key not in shared and amount > MARGIN]


def by_lightsim2grid(network: ropf.Network) -> Callable[[Sequence[int]], int]:
    """A run, which returns how many outages it has solved. It has one slack bus and no reactive limits."""
    from lightsim2grid.algorithm import AlgorithmType
    from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
    from lightsim2grid.network import init_from_matpower

    tables, start = network.tables, PowerFlow(network).solve(reactive_limits=False).v
    grid = init_from_matpower(
        {name: getattr(tables, name) for name in ("bus", "gen", "branch")} | {"baseMVA": tables.base_mva}
    )
    grid.change_algorithm(AlgorithmType.NR_KLU)
    start = grid.ac_pf(start, 30, 1e-8)
    # It counts the lines first, and then the transformers.
    place = np.argsort(np.argsort((tables.branch[:, 8:10] != 0).any(axis=1), kind="stable"))

    def run(branches: Sequence[int]) -> int:
        analysis = ContingencyAnalysisCPP(grid)
        analysis.change_algorithm(AlgorithmType.NR_KLU)
        analysis.add_multiple_n1(place[network.branches.row[branches] - 1].tolist())
        analysis.compute(start, 30, 1e-8)
        analysis.compute_flows()
        return int(np.abs(analysis.get_voltages()).any(axis=1).sum())

    return run


def row(case: str, every: int) -> list[object]:
    grid = peers.powsybl_grid(case)
    network, levels = by_voltage_level(grid, peers.made_alike(grid, peers.read(case)))
    branches, ids = list(range(0, len(network.branches), every)), peers.powsybl_branches(grid, network)
    ours, screening = timed(lambda part: by_ropf(network, part), branches)
    loose, _ = timed(lambda part: by_open_load_flow(grid, ids, part, is_alike=False), branches)
    tight, result = timed(lambda part: by_open_load_flow(grid, ids, part, is_alike=True), branches)
    we_solve = {k for k, outcome in zip(branches, screening.outcomes[1:], strict=True) if outcome.converged}
    they_solve = {int(k) for k, state in result.post_contingency_results.items() if state.status.name == "CONVERGED"}
    broken = (our_violations(network, ids, levels, screening), their_violations(network, ids, result))
    shared, differing = compare(*broken, we_solve & they_solve)
    if differing:
        print(f"{case}: only one finds {differing[:10]}", file=sys.stderr)
    free, _ = timed(lambda part: by_ropf(network, part, reactive_limits=False), branches)
    light = solved = None
    if importlib.util.find_spec("lightsim2grid"):
        light, solved = timed(by_lightsim2grid(network), branches)
        light *= len(branches) / solved
    times = (number(ours), number(loose), number(tight), number(loose / ours, ".0f"))
    counts = (f"{len(we_solve)}, {len(they_solve)}", shared, len(differing))
    return [case, len(branches), *times, *counts, number(free), number(light), number(solved, "d")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("cases", nargs="*", default=["case1354pegase", "case6515rte"], help="CASE:N for every Nth")
    cases = [text.partition(":") for text in parser.parse_args().cases]
    warnings.simplefilter("ignore")
    header = ("case", "outages", "ropf, ms", "Open Load Flow, ms", "set up alike, ms", "ratio", "solved by each")
    header += ("same violations", "differing", "ropf without limits, ms", "lightsim2grid, ms", "solved by it")
    print_table(header, (row(case, int(every or 1)) for case, _, every in cases))


if __name__ == "__main__":
    main()
