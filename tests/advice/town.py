"""A grid of two areas, and what PYPOWER's power flow says of each choice of actions on it.

Only the reference unit has active room and no unit reaches a reactive limit, so PYPOWER's rules are ropf's here.
A choice maps ("tap", branch) to a ratio, ("shunt", bus) to MVAr, and ("set point", bus) to per unit.
"""

import itertools
from dataclasses import dataclass
from functools import cache

import numpy as np
from pypower.api import ppoption, runpf

import ropf
from tests.grids import TIME_LIMIT

KV = np.array([220.0] * 3 + [110.0] * 3)
RATIOS = (0.98, 1.0, 1.02)
POSITIONS = {
    **{("tap", branch): RATIOS for branch in (4, 5, 6)},
    ("shunt", 3): (0, 15, 30),
    ("shunt", 4): (0, 20, 40),
    ("shunt", 5): (0, 10, 20),
}
NOW = {key: 1.0 if key[0] == "tap" else 0 for key in POSITIONS}
SET_POINTS = {1: 1.02, 6: 1.0}
RATE_A, RATE_B = 300.0, 40.0


def tables(load=1.0):
    """Buses 1 to 3 are area 1, at 220 kV. Branches 4 and 5 are parallel transformers, and 6 has a low rating B."""
    loads = [(0, 0), (0, 0), (50, 25), (70, 35), (55, 25), (10, 3)]
    bus = [
        [k, {1: 3, 6: 2}.get(k, 1), load * p, load * q, 0, 0, 1 + (k > 3), 1, 0, KV[k - 1], 1, 1.05, 0.95]
        for k, (p, q) in enumerate(loads, 1)
    ]
    gen = [
        [1, 155, 0, 300, -300, SET_POINTS[1], 100, 1, 600, 0, *[0] * 11],
        [6, 30, 0, 100, -20, SET_POINTS[6], 100, 1, 30, 30, *[0] * 11],
    ]
    lines = [(1, 2, 0.012, 0.06, 0), (1, 3, 0.015, 0.07, 0), (2, 3, 0.01, 0.06, 0)]
    lines += [(2, 4, 0.004, 0.14, 1), (2, 4, 0.005, 0.17, 1), (3, 5, 0.003, 0.09, 1)]
    lines += [(4, 5, 0.04, 0.13, 0), (5, 6, 0.04, 0.14, 0)]
    branch = [
        [a, b, r, x, 0.03 * (not ratio), RATE_A, RATE_B if k == 6 else RATE_A, 0, ratio, 0, 1, -360, 360]
        for k, (a, b, r, x, ratio) in enumerate(lines, 1)
    ]
    rows = {"bus": bus, "gen": gen, "branch": branch}
    return {"version": "2", "baseMVA": 100.0, **{name: np.array(table, dtype=float) for name, table in rows.items()}}


def devices(prices=None):
    return [
        {"kind": kind, "at": at, "low": low, "high": high, "step": round(middle - low, 9), "now": NOW[kind, at]}
        | ({"price": prices.get((kind, at))} if prices else {})
        for (kind, at), (low, middle, high) in POSITIONS.items()
    ]


def advise(load=1.0, **options):
    """With held set points, no margin and taps apart, so that a test switches on only the rule that it is about."""
    plain = {"set_points": "held", "set_point_range": None, "voltage_margin": 0, "parallel_taps": "apart"}
    given = {"devices": devices(), "taps": False, "max_moves": 2, "threads": 1, "time_limit": TIME_LIMIT}
    network = ropf.read_case(tables(load))
    result = ropf.advise(network, **plain | given | options)
    assert ropf.check(network, result) == []
    return result


@dataclass(frozen=True)
class Flow:
    vm: np.ndarray
    losses: float
    mvar: np.ndarray
    mva: np.ndarray

    def violation(self, vmin=0.95, vmax=1.05, rates=RATE_A):
        low, high = (vmin**2 - self.vm**2) / (2 * vmin), (self.vm**2 - vmax**2) / (2 * vmax)
        return float(np.maximum(low, high).clip(0).sum() + (self.mva / rates - 1).clip(0).sum())


def flow_of(case):
    solved, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-11))
    assert converged
    pf, qf, pt, qt = solved["branch"][:, 13:17].T
    q, qmax, qmin = solved["gen"][:, 2:5].T
    assert ((qmin < q) & (q < qmax)).all()
    mva = np.maximum(np.hypot(pf, qf), np.hypot(pt, qt))
    return Flow(solved["bus"][:, 7], float((pf + pt).sum()), q, mva)


def with_choice(choice, load=1.0):
    case = tables(load)
    for (kind, at), value in choice.items():
        if kind == "set point":
            case["gen"][list(SET_POINTS).index(at), 5] = value
        else:
            case["branch" if kind == "tap" else "bus"][at - 1, 8 if kind == "tap" else 5] = value
    return case


@cache
def _flow(items, load):
    return flow_of(with_choice(dict(items), load))


def flow(choice, load=1.0):
    return _flow(frozenset(choice.items()), load)


def choices(moves, keys=POSITIONS):
    """Every choice of at most so many of these devices."""
    for some in (some for count in range(moves + 1) for some in itertools.combinations(keys, count)):
        others = ([value for value in POSITIONS[key] if value != NOW[key]] for key in some)
        yield from (dict(zip(some, values, strict=True)) for values in itertools.product(*others))


def best(among, load=1.0, price=lambda choice: 0.0, **limits):
    """The least violation, and then the least losses with the price of the moves."""
    return min(among, key=lambda c: (round(flow(c, load).violation(**limits), 7), flow(c, load).losses + price(c)))


def choice_of(actions):
    """Only what an operator reads in the rows."""
    return {
        (row["kind"], row["id" if row["kind"] == "tap" else "bus"]): (
            row["to"] / KV[row["bus"] - 1] if row["unit"] == "kV" else round(row["to"], 9)
        )
        for row in actions
    }


def write_files(folder, load=1.0):
    """`town.m` and `devices.csv`."""
    case = tables(load)
    text = "function mpc = town\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
    for name in ("bus", "gen", "branch"):
        text += f"mpc.{name} = [\n" + "".join(" ".join(map(repr, row)) + ";\n" for row in case[name].tolist()) + "];\n"
    (folder / "town.m").write_text(text)
    rows = [devices()[0].keys(), *(row.values() for row in devices())]
    (folder / "devices.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
