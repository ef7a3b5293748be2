"""Random true operating points: the voltages are drawn first, and a case is then made to fit them."""

import numpy as np
from pypower import idx_brch as br
from pypower import idx_bus as bs
from pypower import idx_gen as gn
from pypower.makeYbus import makeYbus

import ropf
from ropf.problem.lifted import OperatingPoint
from tests.grids import tables

FEATURES = (
    "piecewise_costs",
    "several_units",
    "phase_shifters",
    "parallel_branches",
    "negative_impedance",
    "islands",
    "reactive_costs",
)


def fitted_case(seed, flow_limit="mva"):
    """A case and a point that is feasible for it by PYPOWER's admittances, often right at its limits."""
    random, case = np.random.default_rng(seed), tables(seed, *FEATURES)
    bus, gen, branch = case["bus"], case["gen"], case["branch"]

    def room(count, most):
        return random.uniform(0, most, count) * (random.random(count) < 0.7)

    bus[[0, 2, 3, 4], bs.GS] = random.uniform(-10, 10, 4)
    bus[[0, 2, 3, 4], bs.BS] = random.uniform(-60, 60, 4)
    shunts = np.flatnonzero(bus[:, bs.BS])
    vm, va = random.uniform(0.9, 1.1, len(bus)), random.uniform(-0.25, 0.25, len(bus))
    # Multiples of a power of two pass through megawatts unrounded, so that an output can equal its limit.
    on, (pg, qg) = random.random(len(shunts)) < 0.5, random.integers(-1024, 1024, (2, len(gen))) / 1024
    bus[:, bs.VMIN], bus[:, bs.VMAX] = vm - room(len(bus), 0.1), vm + room(len(bus), 0.1)
    for value, low, high in ((pg, gn.PMIN, gn.PMAX), (qg, gn.QMIN, gn.QMAX)):
        gen[:, low], gen[:, high] = 100 * (value - room(len(gen), 1)), 100 * (value + room(len(gen), 1))
    gen[gen[:, gn.PMAX] == 0, gn.PMAX] = 1

    index = np.vectorize({number: k for k, number in enumerate(bus[:, bs.BUS_I])}.get)
    inner_bus, inner_branch, ends = bus.copy(), branch.copy(), index(branch[:, :2])
    inner_bus[:, bs.BUS_I], inner_branch[:, :2] = np.arange(len(bus)), ends
    inner_bus[shunts[~on], bs.GS] = inner_bus[shunts[~on], bs.BS] = 0
    admittance, *at_ends = makeYbus(100.0, inner_bus, inner_branch)
    v = vm * np.exp(1j * va)
    load = -v * np.conj(admittance @ v)
    np.add.at(load, index(gen[:, gn.GEN_BUS]), pg + 1j * qg)
    bus[:, bs.PD], bus[:, bs.QD] = 100 * load.real, 100 * load.imag

    flows = np.abs([end @ v for end in at_ends]) * (vm[ends.T] if flow_limit == "mva" else 1)
    branch[:, br.RATE_A] = 100 * flows.max(axis=0) * (1 + room(len(branch), 0.3))
    across = np.degrees(va[ends[:, 0]] - va[ends[:, 1]])
    branch[:, br.ANGMIN] = across - room(len(branch), random.choice([3, 60, 200]))
    branch[:, br.ANGMAX] = across + room(len(branch), random.choice([3, 60, 200]))
    return case, OperatingPoint(vm, va, pg, qg, on.astype(int))


def fitted_network(seed, flow_limit="mva"):
    case, point = fitted_case(seed, flow_limit)
    return ropf.read_case(case), point
