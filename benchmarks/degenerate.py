"""Solves seeded degenerate grids by every method, and sets each bound against multi-start.

python -m benchmarks.degenerate --count 2000
"""

import argparse
import itertools
import math
import warnings
from collections import Counter
from typing import Any
from unittest import mock

import numpy as np

import ropf
from ropf.bnb.tasks import Inline
from ropf.local.solver import Guess, LocalSolver
from ropf.problem.domain import fix_setting, root_domains
from ropf.problem.lifted import OperatingPoint
from ropf.problem.posing import pose

METHODS = ("bnb", "paper", "bnb", "rounding", "bnb", "local")
_STARTS = 3
# A point may miss each balance by 1e-6 per unit, so it may cost about that much power less than a true bound.
_POWER_TOLERANCE = 1e-5


def degenerate_case(seed: int) -> dict[str, Any]:
    """One to five buses. Islands, parallel lines, fixed voltages and missing loads, shunts or prices are common."""
    random = np.random.default_rng(seed)
    count = int(random.integers(1, 6))
    has_load, has_shunts, holds_voltage, has_limits = random.random(4) < (0.8, 0.6, 0.3, 0.4)
    joined = [(int(random.integers(k)), k) for k in range(1, count) if random.random() < 0.8]
    roots = sorted(set(range(count)) - {k for _, k in joined})
    joined += [joined[k] for k in range(len(joined)) if random.random() < 0.25]
    joined += [tuple(random.choice(count, 2, replace=False)) for _ in range(count > 2 and random.random() < 0.4)]
    bus = []
    for k in range(count):
        load = random.uniform(0, (60, 20)) * (has_load and random.random() < 0.7)
        shunt = random.choice([0, 0, 2]), random.choice([0, -10, 15])
        limits = (1.0, 1.0) if holds_voltage and (k in roots or random.random() < 0.2) else (1.1, 0.9)
        bus.append(
            [k + 1, 3 if k in roots else 1, *load, *np.multiply(shunt, has_shunts and k < 3), 1, 1, 0, 110, 1, *limits]
        )
    at = [k for k in roots if random.random() < 0.95] + [k for k in range(count) if random.random() < 0.3] or [0]
    gen = [[k + 1, 0, 0, 100, -100, 1, 100, 1, *random.choice([(300, 0), (300, 0), (300, -50), (20, 20)])] for k in at]
    branch = []
    for i, j in joined:
        r, x, b = random.choice([0, 0.01, 0.03]), random.uniform(0.03, 0.2), random.choice([0, 0.05])
        rate, ratio = random.choice([0, 150]) * has_limits, random.choice([0, 0, 0.97])
        branch.append([i + 1, j + 1, r, x, b, rate, 0, 0, ratio, 0, 1, -360, 360])
    prices = random.choice([(0, 0, 0), (10, 20, 35), (0, 10, 20), (-20, 0, 15), (-30, -10, -5)])
    gencost = [[2, 0, 0, 3, random.choice([0, 0, 0.05]) * prices.any(), random.choice(prices), 0] for _ in at]
    tables = {"bus": bus, "gen": gen, "branch": np.reshape(branch, (-1, 13)), "gencost": gencost}
    return {"version": "2", "baseMVA": 100.0, **{name: np.array(rows, dtype=float) for name, rows in tables.items()}}


def multi_start(network: ropf.Network, variants: list[Any], seed: int) -> float:
    """The least cost that the local solver finds over every setting, from the flat start and from random ones."""
    problem, random, least = pose(network, variants), np.random.default_rng(seed), math.inf
    solver, buses, units = LocalSolver(problem), network.buses, problem.units
    formulation = solver.formulation
    for setting in map(np.array, itertools.product(*map(range, problem.controls.count))):
        if problem.allows(setting := setting.astype(np.int64)):
            domain = fix_setting(formulation, root_domains(formulation)[0], setting)
            least = min(least, solver.solve(domain).objective)
            for _ in range(_STARTS - 1):
                vm, va = random.uniform(buses.vmin, buses.vmax), random.uniform(-0.5, 0.5, len(buses))
                point = OperatingPoint(vm, va, random.uniform(units.pmin, units.pmax), 0 * units.qg, setting)
                least = min(least, solver.solve(domain, Guess(vm, va, formulation.lift(point))).objective)
    return least


def try_grid(seed: int, time_limit: float) -> tuple[str, list[str]]:
    """The status for one grid, and all that is wrong with its result. Local solves run in this process."""
    variants: list[Any] = [[], [ropf.MaxMoves(1)], [ropf.MaxShunts(1)], [ropf.FixedShunts()], []][seed % 5]
    with warnings.catch_warnings(), mock.patch("ropf.workers.executors.ProcessPool", lambda size: Inline()):
        warnings.simplefilter("ignore")
        network = ropf.read_case(degenerate_case(seed))
        result = ropf.solve(network, *variants, method=METHODS[seed % 6], threads=1, time_limit=time_limit)  # type: ignore[arg-type]
    faults, least = ropf.check(network, result), multi_start(network, variants, seed)
    bound = math.inf if result.status == "infeasible" else result.lower_bound
    # The absolute gap is the relative one times the price of a thousandth of a per unit.
    price = 1e3 * result.options["absolute_gap"] / result.options["gap"]
    if bound is not None and bound > least + _POWER_TOLERANCE * price:
        faults.append(f"the bound {bound} is above a point of cost {least}")
    faults += [warning for warning in result.warnings if "withheld" in warning]
    result.summary()
    return result.status, faults


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--time-limit", type=float, default=1.0)
    arguments, tally = parser.parse_args(), Counter[str]()
    for seed in range(arguments.first, arguments.first + arguments.count):
        try:
            status, faults = try_grid(seed, arguments.time_limit)
        except Exception as error:
            status, faults = "exception", [repr(error)]
        tally.update([f"{METHODS[seed % 6]}: {status}", *["faulty"] * bool(faults)])
        for fault in faults:
            print(f"seed {seed}: {fault}", flush=True)
    print(*(f"{many:6d}  {outcome}" for outcome, many in sorted(tally.items())), sep="\n")
    raise SystemExit(tally["faulty"] > 0)


if __name__ == "__main__":
    main()
