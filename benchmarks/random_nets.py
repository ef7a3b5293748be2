"""Small seeded pandapower nets, each solved, saved as JSON and as Excel, and then judged by pandapower's power flow.

python -m benchmarks.random_nets [--seeds 500] [--first 0]

Indices, names and the order of every table's rows are random. The saved net is opened by pandapower, and run with its
controllers on. The exit status is 1 if a net has no solution, a controller moves, a name changes or `runpp` disagrees.
"""

import copy
import functools
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
from pandapower.control import ContinuousTapControl, DiscreteTapControl
from pandapower.control.controller.shunt_control import DiscreteShuntController

import ropf
from benchmarks.seeds import run_seeds

_NAMES = ("0001", "NA", "1e3", "=A1", "TRUE", "Genève", "a, b", "1/2", " padded ", "twin", "twin")
_TABLES = ("bus", "ext_grid", "gen", "sgen", "load", "storage", "shunt", "line", "trafo", "trafo3w", "impedance")
_OPENERS = {".json": pp.from_json, ".xlsx": pp.from_excel}


@functools.cache
def _empty() -> Any:
    return pp.create_empty_network(add_stdtypes=False)


def random_net(seed: int) -> Any:
    """Two 110 kV buses that feed a 20 kV chain, with a random choice of further equipment."""
    rng, net = np.random.default_rng(seed), copy.deepcopy(_empty())
    net.sn_mva = float(rng.choice([1, 10, 100]))
    free = iter(rng.permutation(200).tolist())

    def add(create: Any, *values: Any, **columns: Any) -> int:
        return int(create(net, *values, index=next(free), name=str(rng.choice(_NAMES)), **columns))

    def maybe(chance: float = 0.4) -> bool:
        return bool(rng.random() < chance)

    def bus(kv: float) -> int:
        return add(pp.create_bus, kv, **({"min_vm_pu": 0.92, "max_vm_pu": 1.08} if maybe(0.7) else {}))

    def line(start: int, end: int, **columns: Any) -> int:
        ends = rng.permutation([start, end]).tolist()
        return add(pp.create_line_from_parameters, *ends, rng.uniform(1, 4), 0.15, 0.3, 100, 1.0, **columns)

    def changer(*sides: str) -> dict[str, Any]:
        steps = {"tap_min": -2, "tap_neutral": 0, "tap_max": 2, "tap_pos": int(rng.integers(-2, 3))}
        return steps | {"tap_side": str(rng.choice(sides)), "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}

    high, chain = [bus(110), bus(110)], [bus(20) for _ in range(3)]
    add(pp.create_ext_grid, high[0], rng.uniform(0.99, 1.03), float(rng.choice([0, 20])))
    line(*high)
    nameplate = (40, rng.choice([110, 112]), rng.choice([20, 20.5]), 0.3, 12, rng.choice([0, 25]), 0.1)
    columns = changer("hv", "lv") | {"shift_degree": float(rng.choice([0, 150])), "max_loading_percent": 100}
    trafo = add(pp.create_transformer_from_parameters, high[1], chain[0], *nameplate, **columns)
    line(chain[0], chain[1], parallel=int(rng.integers(1, 3)))
    if maybe():
        add(pp.create_impedance, chain[1], chain[2], 0.0005, 0.002, 1)
    else:
        line(chain[1], chain[2])
    if maybe():
        add(pp.create_switch, chain[2], line(chain[0], chain[2]), "l", closed=maybe())
    if maybe():
        chain.append(bus(20))
        add(pp.create_switch, chain[1], chain[-1], "b")
    for at in chain[1:]:
        add(
            pp.create_load,
            at,
            rng.uniform(1, 3),
            rng.uniform(0, 2),
            scaling=rng.choice([1, 0.8]),
            in_service=maybe(0.9),
        )
    if maybe():
        windings = (bus(20), bus(10))
        nameplate3 = (110, 21, 10.5, 40, 25, 15, 10, 11, 12, 0.3, 0.3, 0.3, 20, 0.1)
        add(pp.create_transformer3w_from_parameters, high[0], *windings, *nameplate3, **changer("hv", "mv", "lv"))
        for at in windings:
            add(pp.create_load, at, rng.uniform(1, 5), rng.uniform(0, 2))
    limits = {"min_p_mw": 0, "max_p_mw": 2, "min_q_mvar": -1, "max_q_mvar": 1, "scaling": rng.choice([1, 0.5])}
    if maybe():
        add(pp.create_gen, chain[2], 1, controllable=True, **limits)
    elif maybe():
        add(pp.create_gen, chain[2], 2, scaling=0.5, controllable=False)
    if maybe():
        add(pp.create_sgen, chain[1], 1, 0.2, controllable=maybe(), **limits)
    if maybe():
        add(pp.create_storage, chain[-1], 0.5, 4, controllable=maybe(), **limits)
    for at in rng.choice(chain, 2).tolist():
        shunt = add(pp.create_shunt, at, rng.uniform(-1, 0.3), step=int(rng.integers(3)), max_step=2)
        if maybe():
            DiscreteShuntController(net, shunt, 1.0, tol=0.005)
    if maybe():
        DiscreteTapControl(net, trafo, 0.99, 1.01)
    elif maybe():
        ContinuousTapControl(net, trafo, 1.0)
    for table in _TABLES:
        net[table] = net[table].iloc[rng.permutation(len(net[table]))]
    return net


def disagreement(net: Any, result: ropf.Result) -> float:
    """The largest distance of a complex voltage from that of `runpp`, in per unit. Infinite if a controller moves."""
    positions = net.trafo.tap_pos.tolist(), net.shunt.step.tolist()
    pp.runpp(net, numba=False, run_control=True, tolerance_mva=1e-9)
    if (net.trafo.tap_pos.tolist(), net.shunt.step.tolist()) != positions:
        return np.inf
    pairs = [(index, row) for row in result.buses for table, index in row["elements"] if table == "bus"]
    theirs = net.res_bus.loc[[index for index, _ in pairs]]
    ours = np.array([row["vm"] * np.exp(1j * np.radians(row["va_deg"])) for _, row in pairs])
    return float(np.abs(ours - (theirs.vm_pu * np.exp(1j * np.radians(theirs.va_degree))).to_numpy()).max())


def round_trip(seed: int, folder: Path) -> float:
    """The worse disagreement of the two saved files."""
    net = random_net(seed)
    with warnings.catch_warnings(action="ignore", category=ropf.CaseWarning):
        network = ropf.read_case(net)
        result = ropf.solve(network, taps=True, objective="losses", flow_limit="current", gap=0.5, threads=1)
    errors = []
    for suffix, load in _OPENERS.items():
        ropf.save_case(network, result, path := folder / f"net{suffix}")
        saved = load(str(path))
        # pandapower's own reader of workbooks changes names such as 0001.
        if suffix == ".json" and any(saved[table].name.to_dict() != net[table].name.to_dict() for table in _TABLES):
            return np.inf
        errors.append(disagreement(saved, result))
    return float(np.max(errors))


if __name__ == "__main__":
    sys.exit(run_seeds(round_trip, __doc__, "runpp"))
