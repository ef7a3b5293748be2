"""Secure points and their gaps. Open Load Flow's security analysis judges each saved file.

python -m benchmarks.secure [small] [advice] [large] [--cases NAME ...] [--threads N] [--folder DIR]

small   four of MATPOWER's cases with free set points, against every outage that leaves the grid whole
advice  `ropf advise` on go_500.raw with go_500.con, and on go_617.raw with n-1, which are in DIR
large   `ropf advise` on case_ACTIVSg2000 with MATPOWER's contab, checked by `ropf check` alone
"""

import argparse
import os
import re
import resource
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import ropf
from benchmarks import flow_peers
from benchmarks.raw_flows import frozen
from benchmarks.tables import number, print_table
from ropf.flow.supply import connected_buses
from ropf.io.contingencies import read_contingencies
from ropf.problem.outages import Outages
from ropf.results.audit import stated_problem

# The branch whose outage no point is known to withstand.
SMALL = {"case9": None, "case14": 1, "case30": 10, "case118": 185}
ADVICE = {"go_500": ("go_500.con", 120), "go_617": ("n-1", 300)}
# Open Load Flow stops sharing the imbalance at 1e-5 per unit, so a limit that binds may seem broken by about this.
_ITS_PRECISION = 2e-5


def whole_outages(network: ropf.Network, left_out: int | None) -> list[dict[str, Any]]:
    """Rows of a list: each unit and each branch whose outage cuts off no bus."""
    branches = [
        key
        for k, key in enumerate(network.names("branch").keys)
        if key != left_out and connected_buses(network, (k,)) is None
    ]
    listed = [("branch", key) for key in branches] + [("gen", key) for key in network.names("generator").keys]
    return [{"name": f"{kind} {key}", "kind": kind, "at": key} for kind, key in listed]


def their_violation(path: Path, network: ropf.Network, outages: Outages) -> tuple[float, int]:
    """The violation of our emergency limits over all outages, by its voltages and flows; and those it cannot solve."""
    import pypowsybl

    grid, limits = flow_peers.powsybl_grid(path), outages.limits
    flow_peers.made_alike(grid, network)
    flow_peers.give_dispatch(grid, network, ropf.power_flow(network))
    units, branches = {k: key for key, k in flow_peers.powsybl_units(grid, network).items()}, _branch_ids(grid, network)
    analysis = pypowsybl.security.create_analysis()
    for k, outage in enumerate(outages.listed):
        analysis.add_multiple_elements_contingency(
            [*(branches[b] for b in outage.branches), *(units[g] for g in outage.generators)], str(k)
        )
    levels = grid.get_voltage_levels()
    analysis.add_monitored_elements(voltage_level_ids=list(levels.index), branch_ids=branches)
    if flow_peers.powsybl_voltages(grid, network) is None:
        return np.nan, len(outages)
    parameters = pypowsybl.security.Parameters(flow_peers.powsybl_parameters(grid, "PREVIOUS_VALUES"))
    found = analysis.run_ac(grid, parameters)
    solved = {key for key, own in found.post_contingency_results.items() if own.status.name == "CONVERGED"}

    buses = found.bus_results.reset_index().dropna(subset="v_mag")
    buses, names = buses[buses.contingency_id.isin(solved)], network.names("bus")
    bus = buses.bus_id.map({key: names.find(re.sub(r"^(BUS-|B)", "", key)) for key in buses.bus_id.unique()}).to_numpy()
    vm = (buses.v_mag / buses.voltage_level_id.map(levels.nominal_v)).to_numpy()
    nearest = np.clip(vm, limits.vmin[bus], limits.vmax[bus])
    beyond = np.abs(vm**2 - nearest**2) / (2 * nearest)

    flows = found.branch_results.reset_index().fillna(0.0)
    flows = flows[flows.contingency_id.isin(solved)]
    branch = flows.branch_id.map({key: k for k, key in enumerate(branches)}).to_numpy()
    carried = np.hypot(flows[["p1", "p2"]].to_numpy(), flows[["q1", "q2"]].to_numpy()).T / network.base_mva
    if limits.limits_current:
        kv = network.buses.base_kv[[network.branches.from_bus[branch], network.branches.to_bus[branch]]]
        carried = flows[["i1", "i2"]].to_numpy().T * kv * np.sqrt(3) / 1e3 / network.base_mva
    beyond = np.append(beyond, (carried / limits.rates[:, branch]).max(axis=0) - 1)
    return float(beyond[beyond > _ITS_PRECISION].sum()), len(outages) - len(solved)


def _branch_ids(grid: Any, network: ropf.Network) -> list[str]:
    if network.source.format == "matpower":
        return flow_peers.powsybl_branches(grid, network)
    theirs = {re.sub(r"^[LT]-(\d+)-(\d+)-", r"\1-\2:", key).strip(): key for key in grid.get_branches().index}
    return [theirs[key] for key in network.branches.id]


def small_rows(cases: list[str], options: dict[str, Any], folder: Path) -> Iterator[list[object]]:
    for case in filter(cases.__contains__, SMALL):
        network = ropf.read_case(case)
        given = {"objective": "losses", "flow_limit": "none", "contingencies": whole_outages(network, SMALL[case])}
        result = ropf.solve(
            network, ropf.FixedShunts(), ropf.GenMoves("case"), **given, **{"time_limit": 120} | options
        )
        ropf.save_case(network, result, saved := folder / "saved.m")
        theirs = their_violation(saved, ropf.read_case(saved), stated_problem(network, result).outages)
        yield [
            *(case, len(result.outages), sum(row["binds"] for row in result.outages)),
            *(number(value, ".5f") for value in (result.security_price, result.objective, result.lower_bound)),
            *(number(result.gap, ".1e"), number(result.seconds, ".0f"), number(theirs[0], ".1g"), theirs[1]),
        ]


def advice_rows(cases: list[str], options: dict[str, Any], folder: Path, inputs: Path) -> Iterator[list[object]]:
    for case in filter(cases.__contains__, ADVICE):
        (listed, seconds), path = ADVICE[case], inputs / f"{case}.raw"
        network, outages = ropf.read_case(path), listed if listed == "n-1" else inputs / listed
        result = ropf.advise(network, contingencies=outages, **{"time_limit": seconds} | options)
        ropf.save_case(network, result, saved := folder / "saved.raw")
        stated = stated_problem(network, result).outages
        files = {path: network, saved: ropf.read_case(saved)}
        theirs = [their_violation(frozen(own, folder / "frozen.raw"), read, stated) for own, read in files.items()]
        yield [*_advice_cells(case, result), " → ".join(f"{own:.4f} ({unsolved})" for own, unsolved in theirs)]


def large_rows(options: dict[str, Any]) -> Iterator[list[object]]:
    network = ropf.read_case("case_ACTIVSg2000")
    listed = read_contingencies("contab_ACTIVSg2000", network)
    result = ropf.advise(network, contingencies="contab_ACTIVSg2000", **{"time_limit": 600} | options)
    assert len(result.outages) == len(listed)
    memory = sum(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)) / 2**20
    yield [*_advice_cells("case_ACTIVSg2000", result), number(memory, ".1f"), "; ".join(ropf.check(network, result))]


def _advice_cells(case: str, result: ropf.Result) -> list[object]:
    return [
        *(case, len(result.outages), len(result.actions)),
        f"{result.as_operated_outage_violation:.4f} → {result.outage_violation:.4f}",
        *(number(result.violation_bound, ".4f"), number(result.as_operated_objective - result.objective, ".3f")),
        *(number(result.gap, ".1e"), number(result.seconds, ".0f")),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tables", nargs="*", default=["small", "advice", "large"])
    parser.add_argument("--cases", nargs="+", default=[*SMALL, *ADVICE])
    parser.add_argument("--folder", type=Path, default=os.environ.get("ROPF_RAW_FILES", "."))
    for flag, kind in (("--threads", int), ("--time-limit", float), ("--gap", float)):
        parser.add_argument(flag, type=kind, default=argparse.SUPPRESS)
    parser.add_argument("--verbose", action="store_true", default=argparse.SUPPRESS)
    options = vars(parser.parse_args())
    tables, cases, inputs = (options.pop(name) for name in ("tables", "cases", "folder"))
    warnings.simplefilter("ignore")
    advice = ["case", "outages", "actions", "their violation", "its bound", "MW saved", "gap", "s"]
    with tempfile.TemporaryDirectory() as folder:
        if "small" in tables:
            header = ["case", "outages", "binding", "price of security", "losses, MW", "bound", "gap", "s"]
            print_table([*header, "violation by Open Load Flow", "unsolved"], small_rows(cases, options, Path(folder)))
        if "advice" in tables:
            print_table([*advice, "by Open Load Flow (unsolved)"], advice_rows(cases, options, Path(folder), inputs))
        if "large" in tables:
            print_table([*advice, "GB", "faults"], large_rows(options))


if __name__ == "__main__":
    main()
