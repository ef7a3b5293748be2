"""Seeded grids for the power flow, and its rules stated again with dense matrices and plain loops."""

from dataclasses import replace

import numpy as np
from pytest import approx

from ropf.network import Bank, Branches, Buses, CapabilityCurve, Generators, Link, assemble


def build(ends, units, pd, qd=None, x=0.1, references=(0,), **others):
    """Lines between `ends`, and `units` as a dict of the generators' fields. They hold their own buses at 1 p.u."""
    n, m, k = len(pd), len(ends), len(units["bus"])
    flat = {"gs": 0, "bs": 0, "vm": 1, "va": 0, "vmin": 0.95, "vmax": 1.05, "base_kv": 110, "pd": pd}
    flat["qd"] = np.multiply(pd, 0.3) if qd is None else qd
    buses = Buses(np.arange(1, n + 1), ("",) * n, **{name: np.full(n, value, float) for name, value in flat.items()})
    given = {"pg": 0, "qg": 0, "pmin": 0, "pmax": 5, "qmin": -5, "qmax": 5, "set_point": 1, **units}
    bus, curve = np.array(given.pop("bus"), int), given.pop("curve", ())
    held = np.array(given.pop("regulated_bus", bus), int)
    values = {name: np.full(k, value, float) for name, value in given.items()}
    generators = Generators(
        np.arange(1, k + 1), bus, active_cost=None, reactive_cost=None, regulated_bus=held, curve=curve, **values
    )
    line = {"r": np.multiply(x, 0.15), "x": x, "b": 0.02, "tap": 1, "shift": 0, "rate": np.inf}
    line |= {"angle_min": -np.inf, "angle_max": np.inf}
    tails, heads = np.array(ends, int).reshape(-1, 2).T
    branches = Branches(np.arange(1, m + 1), tails, heads, **{a: np.full(m, b, float) for a, b in line.items()})
    return assemble(
        "grid", 100.0, buses, generators, branches, is_reference=np.isin(np.arange(n), references), **others
    )


def changed(network, part, **values):
    return replace(network, **{part: replace(getattr(network, part), **values)})


def rich_grid(seed):
    """A ring of ten buses with chords and two spurs, and a small island that a DC link feeds.

    It has units that share a bus, units that share a remote bus, a fixed one, curves, banks and every branch term.
    """
    random = np.random.default_rng(seed)
    draw = random.uniform
    ends = [(k, (k + 1) % 10) for k in range(10)] + [(0, 5), (2, 7), (3, 10), (8, 11), (12, 13), (0, 1)]
    bus, held = [0, 0, 2, 10, 5, 7, 9, 11, 12], [0, 0, 4, 4, 4, 7, -1, 8, 12]
    curve = CapabilityCurve((0.0, 0.3, 0.9), (-0.1, -0.06, -0.02), (0.2, 0.12, 0.02))
    units = {
        "bus": bus,
        "regulated_bus": held,
        "pg": draw(0.1, 0.5, 9),
        "qg": 0.03,
        "pmax": draw(0.7, 1.2, 9),
        "qmin": -draw(0.02, 0.3, 9) * [5, 5, 1, 1, 1, 1, 1, 1, 9] - [0.3, 0, 0, 0, 0, 0, 0, 0, 0.2],
        "qmax": draw(0.02, 0.3, 9) * [5, 5, 1, 1, 1, 1, 1, 1, 9] + [0.6, 0, 0, 0, 0, 0, 0, 0, 0.2],
        "set_point": draw(0.98, 1.04, 14)[held],
        "curve": (None, None, curve, None, None, curve, None, None, None),
    }
    link = Link(1, (6, 13), 0.1, 0, 1, 0.002, 0.01, (0.01, -0.02), (-0.1, -0.1), (0.1, 0.1))
    link = replace(link, regulated_bus=(6, -1), set_point=(1.0, np.nan))
    banks = [Bank.on_or_off(3, 0.002 + 0.08j), Bank.on_or_off(8, -0.04j)]
    network = build(ends, units, draw(0.05, 0.35, 14), x=draw(0.04, 0.12, 16), references=(0, 12), banks=banks)
    network = changed(
        network,
        "branches",
        tap=draw(0.985, 1.015, 16),
        to_tap=draw(0.99, 1.01, 16),
        shift=draw(-0.02, 0.02, 16),
        y_from=0.001 - 0.002j,
        y_to=0.002j,
        y_terminal=0.001 + 0.001j,
        rate=draw(0.2, 0.6, 16),
    )
    return replace(network, links=(link,))


def admittance_matrix(network, contingency=None):
    lines, y = network.branches, np.diag(network.buses.gs + 1j * network.buses.bs)
    for k in set(range(len(lines))) - set(contingency.branches if contingency else ()):
        series, ends = 1 / complex(lines.r[k], lines.x[k]), [lines.from_bus[k], lines.to_bus[k]]
        inner = series * np.array([[1, -1], [-1, 1]]) + np.diag([lines.y_from[k], lines.y_to[k]] + 0.5j * lines.b[[k]])
        ratios = np.diag([np.exp(-1j * lines.shift[k]) / lines.tap[k], 1 / lines.to_tap[k]])
        y[np.ix_(ends, ends)] += ratios.conj() @ inner @ ratios + np.diag([lines.y_terminal[k], 0])
    for bank in (network.banks[k] for k in (contingency.banks if contingency else ())):
        y[bank.bus, bank.bus] -= bank.admittances[bank.initial]
    return y


def assert_follows_the_rules(solution, slack=2e-9):
    assert solution.converged, solution.reason
    network, rules, live = solution.network, solution.regulation, solution.energised
    units, count = network.generators, len(network.generators)
    bus = [*units.bus, *(end for link in network.links for end in link.buses)]
    given = -(network.buses.pd + 1j * network.buses.qd) * live
    np.add.at(given, bus, solution.pg + 1j * solution.qg)
    v = solution.v
    assert v * (admittance_matrix(network, solution.contingency) @ v).conj() == approx(given, abs=slack)
    assert solution.losses == approx(solution.branch_power().sum().real - solution.pg[count:].sum(), abs=slack)
    scheduled = units.pg * solution.running[:count]
    assert solution.pg[:count] == approx(scheduled + solution.participation.change(solution.share), abs=slack)

    limits = [*zip(units.qmin, units.qmax, strict=True)]
    limits += [pair for link in network.links for pair in zip(link.qmin, link.qmax, strict=True)]
    for k, curve in enumerate(units.curve):
        if curve:
            limits[k] = np.interp(solution.pg[k], curve.p, curve.qmin), np.interp(solution.pg[k], curve.p, curve.qmax)
    lower, upper = np.array(limits).T
    assert solution.qg[rules.source < 0] == approx(rules.fixed_q[rules.source < 0])
    for group, (held, set_point) in enumerate(zip(rules.bus, rules.set_point, strict=True)):
        least_t, most_t, excess = -np.inf, np.inf, solution.vm[held] - set_point
        for source in np.flatnonzero((rules.source_group == group) & (rules.key > 0)):
            own = rules.source == source
            q, low, high = solution.qg[own].sum(), lower[own].sum(), upper[own].sum()
            assert (lower[own] - slack <= solution.qg[own]).all() and (solution.qg[own] <= upper[own] + slack).all()
            assert excess > -slack or q == approx(high, abs=slack)
            assert excess < slack or q == approx(low, abs=slack)
            assert q == approx({-1: low, 0: q, 1: high}[solution.mode[source]], abs=slack)
            assert solution.mode[source] != 0 or abs(excess) < slack
            least_t = max(least_t, q / rules.key[source]) if q > low + slack else least_t
            most_t = min(most_t, q / rules.key[source]) if q < high - slack else most_t
        assert least_t <= most_t + slack
