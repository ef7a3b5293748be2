"""A grid with very strong branches, a hub, ends of lines and buses without injection, fitted to a random point."""

import numpy as np
from pypower.makeYbus import makeYbus

import ropf
from ropf.problem.lifted import OperatingPoint
from ropf.problem.posing import pose

# From, to, reactance and ratio. Bus 0 is the hub; 1, 2 and 3 are a loop of strong branches, and 9 hangs on one.
BRANCHES = [
    *[(0, bus, 0.05, 0) for bus in (1, 4, 5, 6, 7, 8)],
    (0, 4, 0.08, 0),
    (1, 2, 2e-4, 0),
    (2, 3, 5e-5, 0),
    (3, 1, 1e-3, 0),
    (3, 4, 0.03, 0),
    (5, 6, 0.1, 1.02),
    (9, 5, 5e-4, 1.04),
    (7, 10, 0.02, 0),
    (10, 4, 0.04, 0),
]
UNITS, IDLE, SHUNTS = [0, 3, 8, 9], [2, 10], [1, 6]


def stiff_problem(seed, flow_limit="mva", objective="cost"):
    random, count = np.random.default_rng(seed), 11

    def room(size, most):
        return random.uniform(0, most, size) * (random.random(size) < 0.7)

    bus = np.array([[k, 1, 0, 0, 0, 0, 1, 1, 0, 110, 1, 0, 0] for k in range(count)], dtype=float)
    branch = np.array([[f, t, 0.2 * x, x, 0.1 * x, 0, 0, 0, r, 0, 1, 0, 0] for f, t, x, r in BRANCHES], dtype=float)
    on, ends = random.random(len(SHUNTS)) < 0.5, branch[:, :2].astype(int)
    bus[SHUNTS, 4], bus[SHUNTS, 5] = 2 * on, 30 * on
    admittance, *at_ends = (matrix.toarray() for matrix in makeYbus(100.0, bus, branch))
    currents = random.normal(size=count) + 1j * random.normal(size=count)
    currents[IDLE] = 0
    v = np.ones(count, dtype=complex)
    v[1:] = np.linalg.solve(admittance[1:, 1:], 0.4 * currents[1:] - admittance[1:, 0])
    vm, va, (pg, qg) = np.abs(v), np.angle(v), random.integers(256, 1024, (2, len(UNITS))) / 1024
    load = -v * np.conj(admittance @ v)
    load[UNITS] += pg + 1j * qg
    load[IDLE] = 0

    bus[:, 0], bus[UNITS, 1], bus[0, 1], bus[SHUNTS, 4:6] = bus[:, 0] + 1, 2, 3, (2, 30)
    bus[:, 2], bus[:, 3] = 100 * load.real, 100 * load.imag
    bus[:, 11], bus[:, 12] = vm + room(count, 0.1), vm - room(count, 0.1)
    gen = np.array([[k + 1, 0, 0, 0, 0, 1, 100, 1, 0, 0] for k in UNITS], dtype=float)
    for value, low, high in ((pg, 9, 8), (qg, 4, 3)):
        gen[:, low], gen[:, high] = 100 * (value - room(len(gen), 0.25)), 100 * (value + room(len(gen), 1))
    flows = np.abs([end @ v for end in at_ends]) * (vm[ends.T] if flow_limit == "mva" else 1)
    across = np.degrees(va[ends[:, 0]] - va[ends[:, 1]])
    branch[:, :2], branch[:, 5] = ends + 1, 100 * flows.max(axis=0) * (1 + 1e-9 + room(len(branch), 0.3))
    branch[:, 11], branch[:, 12] = across - 1e-9 - room(len(branch), 20), across + 1e-9 + room(len(branch), 20)
    costs = np.array([[2, 0, 0, 3, 0.02 * k, 10 + 5 * k, 0] for k in range(len(UNITS))])
    case = {"version": "2", "baseMVA": 100.0, "bus": bus, "gen": gen, "branch": branch, "gencost": costs}
    problem = pose(ropf.read_case(case), flow_limit=flow_limit, objective=objective)
    return problem, OperatingPoint(vm, va, pg, qg, on.astype(int))
