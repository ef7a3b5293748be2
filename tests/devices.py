"""Seeded grids with tap changers, banks and a DC link, and answers that do not go through the solvers' controls."""

import itertools
import math
from dataclasses import replace

import numpy as np

from ropf.local.solver import LocalSolver
from ropf.network import Bank, Link, TapChanger, assemble
from ropf.problem.domain import root_domains
from ropf.problem.lifted import OperatingPoint
from ropf.problem.posing import pose
from ropf.problem.variants import FixedShunts, GenMoves, MaxMoves, MaxShunts
from ropf.relaxation.model.steps import stepped_products
from tests.grids import grid


def equipped(network, banks, taps=(), links=(), **branch_data):
    """The network with these devices in place of its own."""
    ratios = {"from": network.branches.tap.copy(), "to": network.branches.to_tap.copy()}
    for tap in taps:
        ratios[tap.side][tap.branch] = tap.ratios[tap.initial]
    buses = replace(network.buses, gs=0 * network.buses.gs, bs=0 * network.buses.bs)
    branches = replace(network.branches, tap=ratios["from"], to_tap=ratios["to"], **branch_data)
    is_reference = np.isin(np.arange(len(buses)), network.references)
    parts = (network.name, network.base_mva, buses, network.generators, branches)
    return assemble(*parts, is_reference=is_reference, banks=banks, taps=tuple(taps), links=tuple(links))


def bank(bus, admittances, initial):
    return Bank(bus, tuple(map(complex, admittances)), int(initial), tuple(range(len(admittances))))


def changer(branch, side, ratios, initial):
    return TapChanger(branch, side, tuple(map(float, ratios)), int(initial), tuple(range(len(ratios))))


def small_grid(seed, *features):
    """Two tap changers, a stepped bank and a switch, often at one bus: 54 settings."""
    random, network = np.random.default_rng(seed), grid(seed, *features)
    size = random.uniform(0.1, 0.25)
    steps = [0, 1j * size, 0.004 + 2j * size] if seed % 2 else [-1j * size, 0, 1.5j * size]
    banks = [bank(3, steps, random.integers(3)), bank(random.choice([3, 4]), [0, 0.2j], random.integers(2))]
    taps = [
        changer(branch, random.choice(["from", "to"]), 1 + random.uniform(0.01, 0.03) * np.array([-1, 0.2, 1]), k)
        for branch, k in zip(np.sort(random.choice(7, 2, replace=False)), random.integers(3, size=2), strict=True)
    ]
    iron = random.uniform(0, 0.002, (3, len(network.branches))) * (1 - 2j)
    return equipped(network, banks, taps, y_from=iron[0], y_to=iron[1], y_terminal=iron[2])


def frozen(network, banks, taps):
    """A network without any device, in which these positions are plain data."""
    (tap, to_tap), admittance = network.ratios_at(taps), network.admittance_at(banks)
    buses = replace(network.buses, gs=admittance.real, bs=admittance.imag)
    return replace(network, buses=buses, branches=replace(network.branches, tap=tap, to_tap=to_tap), banks=(), taps=())


def position_costs(network, *plan, **choices):
    """The local optimum for every combination of the banks' and the taps' positions; inf for none."""
    lists = [range(len(device.steps)) for device in (*network.banks, *network.taps)]
    costs = {}
    for positions in itertools.product(*lists):
        plain = frozen(network, positions[: len(network.banks)], positions[len(network.banks) :])
        solver = LocalSolver(pose(plain, [FixedShunts(), *plan], **choices))
        roots = root_domains(solver.formulation)
        # Moving down cannot cover the load, and the local solver is slow to give up on it.
        is_short = plan and solver.formulation.problem.plan.sum() < network.buses.pd.sum()
        costs[positions] = min(solver.solve(root).objective for root in roots[bool(is_short) :])
    return costs


def least_allowed(network, costs, rule=None):
    def is_allowed(positions):
        if isinstance(rule, MaxShunts):
            return sum(b.admittances[p] != 0 for b, p in zip(network.banks, positions, strict=False)) <= rule.k
        devices = zip((*network.banks, *network.taps), positions, strict=True)
        return not isinstance(rule, MaxMoves) or sum(device.initial != p for device, p in devices) <= rule.k

    return min((cost for positions, cost in costs.items() if is_allowed(positions)), default=math.inf)


def fitted_problem(seed, kind="mva", objective="cost"):
    """A problem with every kind of device, and a point that is feasible for it by a dense admittance matrix.

    `kind` is a flow limit, or "moves", "shunts" or "plan" for a variant that the point just keeps.
    """
    random, network = np.random.default_rng(seed), grid(seed, "parallel_branches", "phase_shifters", "several_units")
    count, lines, units = len(network.buses), len(network.branches), len(network.generators)

    def room(size, most):
        return random.uniform(0, most, size) * (random.random(size) < 0.7)

    def values(many):
        return random.uniform(-0.6, 0.6, many) * 1j + random.uniform(-0.1, 0.1, many) * random.integers(2)

    sizes = random.choice([2, 2, 3, 6], 6)
    banks = [
        bank(random.integers(count), [0, *values(n - 1)] if k else values(n), random.integers(n))
        for k, n in enumerate(sizes)
    ]
    taps = [
        changer(branch, random.choice(["from", "to"]), random.uniform(0.85, 1.15, n), random.integers(n))
        for branch, n in zip(np.sort(random.choice(lines, 4, replace=False)), random.choice([2, 5, 9], 4), strict=True)
    ]
    extra = {name: 0.1 * values(lines) for name in ("y_from", "y_to", "y_terminal")}
    sent, q = random.uniform(0.1, 0.5), random.uniform(-0.2, 0.2, 2)
    slack = 0.0 if kind == "plan" else 0.1
    link = Link(1, (0, 4), sent, sent - slack, sent + 2 * slack, 0.01, 0.03, (0, 0), tuple(q - 0.1), tuple(q))
    network = equipped(network, banks, taps, [link], **extra)
    at_banks, at_taps = (
        np.array([random.choice([d.initial, random.integers(len(d.steps))]) for d in devices])
        for devices in (network.banks, network.taps)
    )

    plain = frozen(network, at_banks, at_taps)
    b, vm, va = plain.branches, random.uniform(0.9, 1.1, count), random.uniform(-0.25, 0.25, count)
    v, (pg, qg) = vm * np.exp(1j * va), random.uniform(-1, 1, (2, units))
    injected, flows = v * np.conj((plain.buses.gs + 1j * plain.buses.bs) * v), np.zeros((2, lines))
    for k in range(lines):
        ends, series = [b.from_bus[k], b.to_bus[k]], 1 / (b.r[k] + 1j * b.x[k])
        inner = series * np.array([[1, -1], [-1, 1]]) + np.diag(0.5j * b.b[k] + np.array([b.y_from[k], b.y_to[k]]))
        turns = np.diag([np.exp(-1j * b.shift[k]) / b.tap[k], 1 / b.to_tap[k]])
        current = (turns.conj() @ inner @ turns + np.diag([b.y_terminal[k], 0])) @ v[ends]
        injected[ends] += v[ends] * current.conj()
        flows[:, k] = np.abs(current) * (1 if kind == "current" else vm[ends])
    outputs = np.append(pg + 1j * qg, np.array([-sent, 0.97 * sent - 0.01]) + 1j * q)
    np.subtract.at(injected, np.append(network.generators.bus, link.buses), outputs)

    rates, across = flows * (1 + room((2, lines), 0.3)), va[b.from_bus] - va[b.to_bus]
    limits = {
        "pmin": pg - room(units, 1),
        "pmax": pg + room(units, 1),
        "qmin": qg - room(units, 1),
        "qmax": qg + room(units, 1),
    }
    network = replace(
        network,
        buses=replace(
            network.buses, pd=-injected.real, qd=-injected.imag, vmin=vm - room(count, 0.1), vmax=vm + room(count, 0.1)
        ),
        generators=replace(network.generators, pg=pg, **limits),
        branches=replace(
            network.branches,
            rate=rates[0],
            to_rate=rates[1],
            angle_min=across - room(lines, 1),
            angle_max=across + room(lines, 1),
        ),
    )
    moves = sum(d.initial != p for d, p in zip((*network.banks, *network.taps), (*at_banks, *at_taps), strict=True))
    injecting = sum(d.admittances[p] != 0 for d, p in zip(network.banks, at_banks, strict=True))
    variants = {"moves": [MaxMoves(int(moves))], "shunts": [MaxShunts(int(injecting))], "plan": [GenMoves("case")]}
    flow_limit = "current" if kind == "current" else "mva"
    problem = pose(network, variants.get(kind, []), flow_limit=flow_limit, objective=objective, taps=True)
    return problem, OperatingPoint(vm, va, outputs.real, outputs.imag, problem.setting(at_banks, at_taps))


def variables_at(model, domain, point):
    """The relaxation's variables for a true point of a domain."""
    formulation, layout, matrix = model.formulation, model.formulation.layout, model.matrix
    lifted, (middle, half) = formulation.lift(point), model.steps.ranges(domain)
    x, v = model.lift.T @ lifted, point.vm * np.exp(1j * point.va)
    devices, stepped = formulation.devices, stepped_products(formulation)
    quantity = np.append(lifted[devices.factor[stepped]], formulation.inverse_ratios(lifted))
    s = (quantity - middle) / np.where(half > 0, half, np.inf)
    vertices = np.append(v, s[len(stepped) :] * v[layout.bus_of[layout.inner]])
    tied = np.flatnonzero(model.anchors.size)
    vertices[tied] -= model.anchors.ratio[tied] * v[model.anchors.of[tied]]
    product = vertices[matrix.row] * vertices[matrix.column].conj()
    x[: matrix.count] = np.where(matrix.imaginary, product.imag, product.real)
    x[model.zeta] = s[: len(stepped)] * lifted[devices.bus[stepped]]
    x[model.eta] = lifted[devices.bus[model.switches]] - lifted[devices.variable[model.switches]]
    return x
