"""How far our power flow's voltages are from those of Open Load Flow and pandapower.

    python -m benchmarks.flow_agreement [CASE ...]

Each tool reads the file itself, and enforces reactive limits. Open Load Flow runs twice: sharing the imbalance by its
own rule, and from our solved dispatch with one slack bus. The first stops at an imbalance of 1e-5 p.u..
"""

import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import ropf
from benchmarks import flow_peers as peers
from benchmarks.tables import number, print_table

MATPOWER = ("case14", "case39", "case57", "case118", "case_ACTIVSg500", "case1354pegase", "case2869pegase")
# Networks that come with pypowsybl, and the suffix under which it saves each.
POWSYBL = {
    "eurostag_tutorial_example1_network": ".xiidm",
    "four_substations_node_breaker_network": ".xiidm",
    "micro_grid_be_network": ".xiidm",
    "ieee300": ".xiidm",
    "ieee57": ".zip",
}
PANDAPOWER = ("example_multivoltage", "mv_oberrhein", "create_cigre_network_hv", "create_cigre_network_mv")


def saved(name: str, folder: Path) -> Path:
    """One of the tools' own networks as a file."""
    if name in POWSYBL:
        import pypowsybl

        path, grid = folder / f"{name}{POWSYBL[name]}", getattr(pypowsybl.network, f"create_{name}")()
        if path.suffix == ".zip":
            path.write_bytes(grid.save_to_binary_buffer("CGMES").getvalue())
        else:
            grid.save(path, "XIIDM")
        return path
    import pandapower
    import pandapower.networks

    pandapower.to_json(getattr(pandapower.networks, name)(), str(path := folder / f"{name}.json"))
    return path


def from_open_load_flow(case: str | Path, *, shares: bool) -> float | None:
    """The largest difference of a complex voltage, or None if it finds no solution."""
    grid = peers.powsybl_grid(case)
    network = peers.made_alike(grid, peers.read(case))
    ours = ropf.power_flow(network)
    if not shares:
        peers.give_dispatch(grid, network, ours)
    theirs = peers.powsybl_voltages(grid, network, distributed_slack=shares)
    return theirs and peers.largest_difference(ours, theirs)


def from_pandapower(case: str | Path) -> float | None:
    network, net = peers.read(case), peers.pandapower_net(case)
    ours, shares = ropf.power_flow(network), network.source.format == "matpower"
    if shares:
        peers.share_by_room(net, ours)
    theirs = peers.pandapower_voltages(net, network, distributed_slack=shares)
    return theirs and peers.largest_difference(ours, theirs)


def rows(cases: list[str | Path]) -> Iterator[list[object]]:
    for case in cases:
        network = peers.read(case)
        kind, modes = network.source.format, ropf.power_flow(network).generators.column("mode").tolist()
        found = [None if kind == "pandapower" else from_open_load_flow(case, shares=s) for s in (True, False)]
        found.append(from_pandapower(case) if kind in ("matpower", "pandapower") else None)
        limited = modes.count("at_min") + modes.count("at_max")
        yield [Path(case).name, len(network.buses), limited, *(number(value, ".0e") for value in found)]


def main() -> None:
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        cases = sys.argv[1:] or [*MATPOWER, *(saved(name, Path(folder)) for name in (*POWSYBL, *PANDAPOWER))]
        header = ("case", "buses", "units at a limit", "Open Load Flow", "the same, from our dispatch", "pandapower")
        print_table(header, rows(cases))


if __name__ == "__main__":
    main()
