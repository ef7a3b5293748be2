"""With set points, modes, curves and soft limits too, no row, box, hull or cut excludes a power flow."""

from dataclasses import replace

import numpy as np
import pytest

import ropf
from ropf.local.flows import FlowPoints
from ropf.problem.domain import confine, directions
from ropf.problem.posing import pose
from ropf.problem.verify import cost_of, violation_of, violations
from tests.conic.dense_forms import worst_violation
from tests.devices import variables_at
from tests.regulated import WAYS, regulated_grid
from tests.relaxation.test_devices import relaxation

# A power flow is solved to 1e-10, which the rows' admittances magnify.
ROUNDING = 2e-8


def flow_point(seed, way):
    """A soft problem with counted set points and prices, and the power flow of random choices in it."""
    random, flow_limit = np.random.default_rng(seed), ["mva", "current"][seed % 2]
    rules = {"set_points": "counted", "set_point_range": 0.02, "limits": "soft", "move_price": 0.01}
    network, variants = regulated_grid(seed, way, 0.02, 1.0), [ropf.GenMoves("case"), ropf.MaxMoves(7)]
    problem = pose(network, variants, taps=True, objective="losses", flow_limit=flow_limit, **rules)
    setting, ranges = random.integers(problem.controls.count), problem.set_points
    values = np.where(problem.may_change(setting), random.uniform(ranges.lower, ranges.upper), ranges.initial)
    point = FlowPoints(problem).solve(setting, values).point
    ceiling = 1.2 * violation_of(problem, point)
    return (problem.within(ceiling), problem.least_violation(ceiling))[seed // 2 % 2], point


def domain_around(formulation, point, random):
    controls, x, either = formulation.problem.controls, formulation.lift(point), formulation.disjunctions
    below, above = random.choice([0, 1, 99], (2, len(controls)))
    first, last = np.maximum(point.setting - below, 0), np.minimum(point.setting + above, controls.count - 1)
    domain = directions(formulation)[int(x[formulation.layout.share[1]] > 0)]
    domain = confine(formulation, domain, np.arange(len(controls)), first, last)
    chosen = np.flatnonzero(random.random(len(either)) < 0.4)
    domain = either.impose(domain, chosen, either.shortfalls(x).argmin(axis=0)[chosen])
    ranges = np.concatenate([formulation.layout[name] for name in ("w", "qg", "share", "flow slack")])
    below, above = random.choice([1e-3, 0.05, np.inf], (2, len(ranges)))
    return domain.narrowed(ranges, x[ranges] - below, x[ranges] + above)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("seed", range(4))
def test_a_power_flow_satisfies_the_verifier_and_every_row_of_any_domain_around_it(seed, way):
    (problem, point), random = flow_point(seed, way), np.random.default_rng(seed)
    assert violations(problem, point) == []
    sdp, patterns = relaxation(problem), set()
    formulation = sdp.model.formulation
    assert formulation.disjunctions.shortfalls(formulation.lift(point)).min(axis=0).max() <= ROUNDING
    for _ in range(5):
        domain = domain_around(formulation, point, random)
        program, x = sdp.program(domain), variables_at(sdp.model, domain, point)
        assert worst_violation(program, x) <= ROUNDING
        lower, upper = program.box()
        assert np.isfinite([lower, upper]).all()
        assert ((lower - ROUNDING <= x) & (x <= upper + ROUNDING)).all()
        patterns.add((program.rows.indices.tobytes(), program.blocks.matrix.indices.tobytes()))
    assert len(patterns) == 1
    assert program.cost @ x + program.offset == pytest.approx(cost_of(problem, point), abs=1e-6)
    found = sdp.solve(domain, time_limit=5)
    at_point = found.position_bounds[problem.controls.flat(point.setting)]
    assert max(found.bound, *at_point) <= cost_of(problem, point) + 1e-6


@pytest.mark.parametrize("way", WAYS)
def test_the_verifier_refuses_a_power_flow_for_other_set_points(way):
    problem, point = flow_point(0, way)
    moved = replace(point, set_points=point.vm[problem.set_points.regulation.bus] + 0.004)
    assert "a set point" in [violation.constraint for violation in violations(problem, moved)]


def test_the_verifier_refuses_units_that_share_otherwise_than_by_their_keys():
    network = regulated_grid(1, "joint", 0.2)
    wide = replace(network.generators, qmin=np.array([-3, -2, -1.0]), qmax=np.array([3, 2, 1.0]))
    other = replace(wide, qmin=np.array([-3, -1, -2.0]), qmax=np.array([3, 1, 2.0]))
    ours, theirs = (
        pose(replace(network, generators=g), [ropf.GenMoves("case")], set_points="held") for g in (wide, other)
    )
    point = FlowPoints(theirs).solve(theirs.controls.initial, theirs.set_points.initial).point
    assert [violation.constraint for violation in violations(ours, point)] == ["the sharing of reactive power"]
