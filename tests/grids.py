"""Seeded grids of six buses, with any of the model's features, and answers from outside the search."""

import copy
import itertools
import math
from functools import cache

import numpy as np
from pypower import idx_brch as br
from pypower import idx_bus as bs
from pypower import idx_gen as gn
from pypower.api import ppoption, runopf

import ropf
from ropf.local.solver import LocalSolver
from ropf.problem.domain import fix_setting, root_domains
from ropf.problem.posing import pose

BUSES = (40, 7, 19, 3, 55, 12)
SHUNT_BUSES = (19, 3, 55, 12)
FEATURES = {}
# Far more than any of these grids needs, even while the kernels are compiled. It only guards against a hang.
TIME_LIMIT = 200


def _bus(number, kind, pd=0.0, qd=0.0, gs=0.0, susceptance=0.0):
    return [number, kind, pd, qd, gs, susceptance, 1, 1, 0, 230, 1, 1.05, 0.95]


def _unit(bus, pg, pmin, pmax, qmin, qmax, on=1):
    return [bus, pg, 0, qmax, qmin, 1, 100, on, pmax, pmin, *[0] * 11]


def _line(first, second, r, x, b=0.0, on=1):
    return [first, second, r, x, b, 0, 0, 0, 0, 0, on, -360, 360]


def polynomial(*descending):
    return [2, 0, 0, len(descending), *descending, *[0] * (6 - len(descending))]


def piecewise(*points):
    return [1, 0, 0, 3, *itertools.chain(*points)]


def _append(case, **rows):
    for name, new in rows.items():
        case[name] = np.vstack((case[name], new))


def tables(seed, *features):
    """A PYPOWER case: a ring with one chord, three units and four shunts, one of them at a unit's bus."""
    random = np.random.default_rng(seed)
    draw = random.uniform
    bus = [_bus(BUSES[0], 3), _bus(BUSES[1], 2, draw(5, 15), draw(0, 5))] + [
        _bus(number, 2 if number == 19 else 1, draw(30, 50), draw(12, 22), draw(0, 0.1), draw(8, 25))
        for number in SHUNT_BUSES
    ]
    ends = [(40, 7), (7, 3), (3, 19), (19, 55), (55, 12), (12, 40), (40, 3)]
    case = {
        "bus": bus,
        "gen": [
            _unit(40, 80, 10, 200, -60, 90),
            _unit(7, 40, 10, 90, -30, 40),
            _unit(19, 20, 5, 70, -10, 25),
        ],
        "branch": [_line(*pair, draw(0.02, 0.05), draw(0.06, 0.14), draw(0, 0.03)) for pair in ends],
        "gencost": [polynomial(draw(low, low + 4), draw(0, 50)) for low in (10, 18, 26)],
    }
    case = {name: np.array(rows, dtype=float) for name, rows in case.items()}
    for name in features:
        FEATURES[name](case)
    return {"version": "2", "baseMVA": 100.0, **case}


@cache
def grid(seed, *features):
    return ropf.read_case(tables(seed, *features))


def _feature(change):
    FEATURES[change.__name__] = change
    return change


@_feature
def quadratic_costs(case):
    case["gencost"][:3] = [polynomial(0.06, 10, 5), polynomial(0.1, 14, 0), polynomial(0.15, 17, 9)]


@_feature
def piecewise_costs(case):
    case["gencost"][:2] = [
        piecewise((10, 150), (80, 850), (200, 3730)),
        piecewise((10, 100), (40, 550), (90, 1600)),
    ]


@_feature
def several_units(case):
    _append(
        case,
        gen=[_unit(19, 10, 0, 20, -5, 5), _unit(40, 10, 2, 30, -10, 10)],
        gencost=[polynomial(9, 3), polynomial(0.1, 8, 0)],
    )


@_feature
def dispatchable_loads(case):
    _append(
        case,
        gen=[_unit(55, -10, -20, 0, -8, 0), _unit(3, -5, -10, 0, 0, 3)],
        gencost=[polynomial(60, 0), polynomial(2, 0)],
    )
    case["gen"][-2:, gn.QG] = -4, 1.5


@_feature
def infinite_limits(case):
    case["gen"][0, [gn.PMAX, gn.QMAX, gn.QMIN]] = np.inf, np.inf, -np.inf
    case["gen"][2, gn.QMAX] = np.inf


@_feature
def flow_limits(case):
    case["branch"][[0, 5, 6], br.RATE_A] = 150, 62, 50


@_feature
def angle_limits(case):
    case["branch"][5, [br.ANGMIN, br.ANGMAX]] = -3, 10
    case["branch"][6, [br.ANGMIN, br.ANGMAX]] = -20, 2.5


@_feature
def phase_shifters(case):
    case["branch"][[1, 6], br.TAP] = 0.97, 1.02
    case["branch"][[1, 6], br.SHIFT] = -2, 1.5


@_feature
def parallel_branches(case):
    _append(case, branch=[_line(40, 7, 0.03, 0.2), _line(3, 40, 0.05, 0.15, 0.02)])
    case["branch"][-1, [br.TAP, br.SHIFT]] = 0.99, 1


@_feature
def negative_impedance(case):
    _append(case, bus=[_bus(90, 1)], branch=[_line(7, 90, 0.03, 0.25), _line(90, 55, -0.002, -0.06)])


@_feature
def islands(case):
    _append(
        case,
        bus=[_bus(71, 1, 25, 8), _bus(70, 3)],
        gen=[_unit(70, 26, 0, 60, -30, 30)],
        branch=[_line(70, 71, 0.03, 0.1)],
        gencost=[polynomial(21, 0)],
    )
    case["bus"][-2:, bs.VA] = 20


@_feature
def out_of_service(case):
    _append(
        case,
        bus=[_bus(99, 4, 500, 100, 0, 10)],
        gen=[_unit(55, 0, 0, 500, -90, 90, on=0)],
        branch=[_line(40, 55, 0.001, 0.001, on=0), _line(99, 7, 0.01, 0.1, on=0)],
        gencost=[polynomial(1, 1000)],
    )


@_feature
def fixed_voltages(case):
    case["bus"][[0, 2], bs.VMIN] = case["bus"][[0, 2], bs.VMAX] = 1.04, 1.01


@_feature
def no_lower_voltage(case):
    case["bus"][:, bs.VMIN] = 0


@_feature
def no_shunts(case):
    case["bus"][:, [bs.GS, bs.BS]] = 0
    case["bus"][:, bs.QD] *= 0.5


@_feature
def reactive_costs(case):
    """It doubles the rows of `gencost`, so it comes after any feature that adds units."""
    _append(case, gencost=[polynomial(0.02 * (k + 1), 0.5, 1) for k in range(len(case["gen"]))])


def burning(case):
    """A unit that is paid to produce, so that the relaxation wastes power as no voltages can."""
    case["gencost"][0] = polynomial(-5, 3000)
    case["gen"][0, gn.PMAX] = 300


def weak(case):
    """So little reactive power that some shunts must be on."""
    case["gen"][:3, gn.QMAX] = 20, 10, 5


SINGLE_FEATURES = tuple(FEATURES)
FEATURES.update(burning=burning, weak=weak)
RICH = ("quadratic_costs", "several_units", "dispatchable_loads", "flow_limits", "phase_shifters")


def pypower_cost(case, **options):
    """The objective of PYPOWER's optimal power flow, with every shunt on."""
    case = copy.deepcopy(case)
    case["gen"] = np.clip(case["gen"], -1e4, 1e4)
    # PYPOWER fails on a case without any flow limit, and starts midway between the voltage limits.
    case["branch"][case["branch"][:, br.RATE_A] == 0, br.RATE_A] = 9900
    case["bus"][:, bs.VMIN] = np.maximum(case["bus"][:, bs.VMIN], 0.8)
    precise = dict.fromkeys(("PDIPM_GRADTOL", "PDIPM_COMPTOL", "PDIPM_COSTTOL", "PDIPM_FEASTOL"), 1e-8)
    solved = runopf(case, ppoption(VERBOSE=0, OUT_ALL=0, **precise, **options))
    assert solved["success"]
    return solved["f"]


def setting_costs(network, *variants, **choices):
    """The local optimum of each allowed setting, by the controls' ranks; inf for none."""
    problem = pose(network, variants, **choices)
    solver, costs = LocalSolver(problem), {}
    roots = root_domains(solver.formulation)
    if problem.plan is not None and problem.plan.sum() < network.buses.pd.sum():
        # Moving down cannot cover the load, and the local solver is slow to give up on it.
        roots = roots[1:]
    for setting in itertools.product(*map(range, problem.controls.count)):
        if problem.allows(np.array(setting, dtype=int)):
            costs[setting] = min(
                solver.solve(fix_setting(solver.formulation, root, setting)).objective for root in roots
            )
    return costs


def enumerated_cost(network, *variants, **choices):
    return min(setting_costs(network, *variants, **choices).values(), default=math.inf)


def solve(network, *variants, **options):
    """`ropf.solve`, on one thread and with a time limit unless the options say otherwise."""
    return ropf.solve(network, *variants, **{"threads": 1, "time_limit": TIME_LIMIT, **options})
