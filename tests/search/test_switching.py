"""Branches as controls, against the enumeration of networks that lack them."""

import math
from functools import cache

import numpy as np
import pytest

import ropf
from ropf.local.flows import FlowPoints
from ropf.problem.domain import confine, directions
from ropf.problem.posing import pose
from ropf.problem.verify import cost_of, violation_of, violations
from tests.conic.dense_forms import worst_violation
from tests.devices import position_costs, variables_at
from tests.grids import TIME_LIMIT, grid, solve, tables
from tests.regulated import best_of, flows_by_position
from tests.relaxation.test_devices import relaxation
from tests.switching import dispatched_grid, held_grid, moves_of, topologies

ROWS = [2, 7, 8, 9]
HELD = {"taps": True, "objective": "losses", "set_points": "held", "switch_branches": ROWS, "limits": "soft"}


def opened_by(result):
    return tuple(sorted(row["id"] for row in result.actions if row["action"] == "open"))


@cache
def costs_by_moves(seed):
    return [
        (cost, len(opened) + moves_of(left, positions), opened)
        for opened, left in topologies(dispatched_grid(seed), ROWS)
        for positions, cost in position_costs(left).items()
    ]


@pytest.mark.parametrize("budget", [None, 1])
@pytest.mark.parametrize("seed", range(2))
def test_branches_taps_and_banks_together_reach_the_least_cost_of_all_their_combinations(seed, budget):
    network, variants = dispatched_grid(seed), [] if budget is None else [ropf.MaxMoves(budget)]
    least, _, opened = min(each for each in costs_by_moves(seed) if budget is None or each[1] <= budget)
    result = solve(network, *variants, taps=True, switch_branches=ROWS)
    assert opened and result.status == "optimal" and ropf.check(network, result) == []
    assert result.lower_bound <= least * (1 + 1e-7) and result.objective == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize(("seed", "band", "budget"), [(0, 0.05, 9), (1, 0.05, 2), (2, 0.01, 2), (3, 0.01, 9)])
def test_with_held_set_points_it_finds_the_least_violation_and_losses_of_all_power_flows(seed, band, budget):
    network = held_grid(seed, band)
    violation, losses = best_of(
        [
            outcome
            for opened, left in topologies(network, ROWS)
            for outcome in flows_by_position(left, budget - len(opened)).values()
        ]
    )
    result = solve(network, ropf.GenMoves("case"), ropf.MaxMoves(budget), **HELD)
    assert result.status == "optimal" and ropf.check(network, result) == []
    assert result.violation_bound <= violation + 1e-6 and result.violation == pytest.approx(violation, abs=1e-5)
    assert result.lower_bound <= losses * (1 + 1e-7) and result.objective == pytest.approx(losses, rel=1e-4)


@pytest.mark.parametrize("seed", range(10))
def test_a_power_flow_with_any_branches_open_satisfies_every_row_and_cut_of_any_domain_around_it(seed):
    random, network = np.random.default_rng(seed), held_grid(seed, 0.02)
    network = ropf.Network(**vars(network) | {"branches": dispatched_grid(seed).branches, "taps": network.taps})
    options = HELD | {"switch_branches": "all", "flow_limit": ["mva", "current"][seed // 2 % 2]}
    problem, found = pose(network, [ropf.GenMoves("case"), ropf.MaxMoves(5)], **options), None
    while found is None or violations(problem.within(9.0), found.point):
        setting = random.integers(problem.controls.count) * (random.random(len(problem.controls)) < 0.5)
        found = FlowPoints(problem).solve(setting, problem.set_points.initial) if problem.allows(setting) else None
    point, problem = found.point, problem.within(1.2 * violation_of(problem, found.point))
    sdp, controls = relaxation(problem), problem.controls
    formulation = sdp.model.formulation
    for _ in range(6):
        below, above = random.choice([0, 9], (2, len(controls)))
        first, last = np.maximum(setting - below, 0), np.minimum(setting + above, controls.count - 1)
        lifted, ranges = formulation.lift(point), np.append(formulation.layout.w, formulation.layout.qg)
        domain = directions(formulation)[int(lifted[formulation.layout.share[1]] > 0)]
        domain = confine(formulation, domain, np.arange(len(controls)), first, last)
        domain = domain.narrowed(ranges, *(lifted[ranges] + random.choice([0.01, 9], (2, len(ranges))) * [[-1], [1]]))
        program, x = sdp.program(domain, with_pairs=True), variables_at(sdp.model, domain, point)
        lower, upper = program.box()
        assert worst_violation(program, x) <= 2e-8 and ((lower - 2e-8 <= x) & (x <= upper + 2e-8)).all()
    bounds = sdp.solve(domain, time_limit=TIME_LIMIT).position_bounds[controls.flat(setting)]
    assert bounds.max() <= cost_of(problem, point) + 1e-6


def test_a_branch_that_is_not_listed_adds_nothing_to_the_relaxation():
    network = dispatched_grid(0)
    sizes = [relaxation(pose(network, switch_branches=rows)).model.size for rows in (None, [7], [7, 8])]
    assert sizes[1] - sizes[0] == sizes[2] - sizes[1] == 5


def test_a_price_keeps_a_branch_closed_that_is_worth_less():
    network = dispatched_grid(0)
    free = solve(network, ropf.FixedShunts(), switch_branches=[7])
    (worth,) = (row["worth"] for row in free.actions if row["kind"] == "branch")
    assert worth == pytest.approx(free.as_is_objective - free.objective) and "open the branch" in free.summary()
    for share, opened in ((0.9, (7,)), (1.1, ())):
        assert opened_by(solve(network, ropf.FixedShunts(), switch_branches=[7], move_price=share * worth)) == opened


def test_a_listed_branch_that_is_out_of_service_may_close_and_no_other():
    case = tables(0)
    whole = solve(ropf.read_case(case), ropf.FixedShunts()).objective
    case["branch"][6, 10] = 0
    network = ropf.read_case(case)
    result = solve(network, ropf.FixedShunts(), switch_branches=[7])
    assert [(row["action"], row["id"]) for row in result.actions if row["is_move"]] == [("close", 7)]
    assert result.objective == pytest.approx(whole, rel=1e-6) and ropf.check(network, result) == []
    assert "close" not in solve(network, ropf.FixedShunts(), switch_branches="all").actions.column("action")


def test_an_unknown_branch_is_refused_and_a_lone_feeder_stays_closed_with_a_note():
    with pytest.raises(ropf.InputError, match="has no branch 99"):
        solve(grid(0), switch_branches=[99])
    result = solve(ropf.read_case("case14"), ropf.FixedShunts(), switch_branches=[14])
    assert "left closed, since it alone feeds a part of the grid: branch 14" in result.warnings


def test_under_outages_no_branch_opens_whose_partner_would_then_cut_off_a_bus():
    problem = pose(
        grid(0), [ropf.GenMoves("case"), ropf.FixedShunts()], switch_branches="all", contingencies="branches"
    )
    assert len(problem.controls) == 1
    assert "without it an outage would cut off more: branches 1, 2, 3" in " ".join(problem.warnings)


def test_a_warm_solver_goes_on_from_the_branches_that_a_result_has_opened():
    with ropf.Solver(dispatched_grid(0), ropf.FixedShunts(), ropf.MaxMoves(1), switch_branches=ROWS) as solver:
        first = solver.solve()
        solver.update(positions=first)
        second = solver.solve()
    assert opened_by(first) and second.as_is_objective == pytest.approx(first.objective, rel=1e-6)


def test_the_export_that_knows_only_shunts_and_taps_refuses_branches_by_name():
    with pytest.raises(ropf.InputError, match="switch_branches"):
        ropf.to_pyomo(dispatched_grid(0), switch_branches=ROWS)
    assert ropf.bound(dispatched_grid(0), switch_branches=ROWS).lower_bound < math.inf
