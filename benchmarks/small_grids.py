"""Seeded grids of three to six buses whose prices have both signs, and their best points by many local solves."""

import math

import numpy as np

import ropf
from ropf.local.solver import Guess, LocalSolver
from ropf.network import Network
from ropf.problem.domain import root_domains
from ropf.problem.posing import pose

_STARTS = 40


def small_grid(seed: int) -> Network:
    """A random tree with some chords. Branches have limits on flows and on angles, on one of them, or none."""
    random = np.random.default_rng(seed)
    draw, count = random.uniform, int(random.integers(3, 7))
    loads = draw(20, 200, count)
    at = [0, *(bus for bus in range(1, count) if random.random() < 0.7)]
    pmax, qmax = draw(1.2, 2.5, len(at)) * loads.sum() / len(at), draw(150, 400, len(at))
    joined = {(int(random.integers(bus)), bus) for bus in range(1, count)}
    joined |= {tuple(sorted(random.choice(count, 2, replace=False).tolist())) for _ in range(count - 1)}
    prices = draw(5, 50, len(at)) * random.choice([-1, 1], len(at))
    prices[random.integers(len(at))] = -draw(5, 50)

    def branch(first: int, second: int) -> list[float]:
        x, rate, angle = draw(0.02, 0.12), random.choice([0, draw(200, 500)]), random.choice([360, 360, draw(15, 60)])
        return [first + 1, second + 1, draw(0.05, 0.3) * x, x, draw(0, 0.1), rate, 0, 0, 0, 0, 1, -angle, angle]

    tables = {
        "bus": [
            [bus + 1, 3 if bus == 0 else 1 + (bus in at), load, draw(0, 0.4) * load, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9]
            for bus, load in enumerate(loads)
        ],
        "gen": [[bus + 1, 0, 0, q, -q, 1, 100, 1, p, 0] for bus, p, q in zip(at, pmax, qmax, strict=True)],
        "branch": [branch(*pair) for pair in sorted(joined)],
        "gencost": [[2, 0, 0, 3, random.choice([0, draw(0, 0.03)]), price, 0] for price in prices],
    }
    return ropf.read_case({"version": "2", "baseMVA": 100.0} | {k: np.array(v, dtype=float) for k, v in tables.items()})


def multi_start(network: Network, starts: int = _STARTS) -> float:
    """The least cost of a verified point from random starts; inf for none."""
    solver, random = LocalSolver(pose(network, [ropf.FixedShunts()])), np.random.default_rng(0)
    formulation, layout, least = solver.formulation, solver.formulation.layout, math.inf
    (domain,), chosen = root_domains(formulation), np.concatenate((layout.w, layout.pg, layout.qg))
    for _ in range(starts):
        x = np.zeros(layout.size)
        x[chosen] = random.uniform(domain.lower[chosen], domain.upper[chosen])
        guess = Guess(np.sqrt(x[layout.w]), random.normal(0.0, 0.2, layout.buses), x)
        least = min(least, solver.solve(domain, guess).objective)
    return least
