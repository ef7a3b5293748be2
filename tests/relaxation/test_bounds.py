"""The relaxation's bounds, against the paper, one dense block, PYPOWER and enumeration."""

import itertools
import math

import numpy as np
import pytest

import ropf
from benchmarks.instances import paper_instance, paper_rows
from ropf.chordal import decompose
from ropf.problem.domain import root_domains
from ropf.problem.formulation import Formulation
from ropf.problem.posing import pose
from ropf.problem.settings import Settings
from ropf.relaxation.sdp import Sdp
from tests.conic.foreign.programs import AGREEMENT
from tests.grids import RICH, SHUNT_BUSES, TIME_LIMIT, grid, polynomial, pypower_cost, setting_costs, tables

QUICK = {"threads": 1, "time_limit": TIME_LIMIT}


@pytest.mark.parametrize("name", ["case14", "case24_ieee_rts", "case30", "case57", "case89pegase", "case118"])
def test_the_root_bound_is_the_published_one(name):
    row = next(row for row in paper_rows("max_shunts") if row["case"] == name)
    found = ropf.bound(paper_instance(name), ropf.MaxShunts(row["k"]), model="paper", cuts="none", **QUICK)
    assert found.status == "optimal"
    assert abs(found.lower_bound - row["sdp_bound"]) <= 2e-6 * row["sdp_bound"] + 0.01


@pytest.mark.parametrize("model", ["matpower", "paper"])
@pytest.mark.parametrize("features", [RICH, ("burning", "negative_impedance", "islands"), ("angle_limits",)])
def test_every_clique_tree_gives_the_bound_of_one_dense_block(features, model):
    network, variant = grid(2, *features), ropf.MaxShunts(1)
    formulation = Formulation(pose(network, [variant], model=model))
    one_block = decompose(np.ones((len(network.buses),) * 2))
    dense = Sdp(formulation, Settings(), one_block).solve(root_domains(formulation)[0], time_limit=TIME_LIMIT)
    assert dense.status == "optimal"
    assert len(ropf.Relaxation(network, merge="none").clique_tree) > len(one_block) == 1
    for merge in ("none", "auto", "molzahn", "sliwak"):
        found = ropf.bound(network, variant, model=model, merge=merge, cuts="none", **QUICK)
        assert found.lower_bound == pytest.approx(dense.bound, rel=AGREEMENT)


@pytest.mark.parametrize("features", [("weak",), RICH, ("burning", "infinite_limits"), ("fixed_voltages",)])
def test_no_bound_at_any_iterate_is_above_the_best_setting_that_it_covers(features):
    network, variant = grid(3, *features), ropf.MaxShunts(2)
    costs, formulation = setting_costs(network, variant), Formulation(pose(network, [variant]))
    best = np.array([[min(c for s, c in costs.items() if s[k] == on) for k in range(4)] for on in (0, 1)])
    assert math.isfinite(best.min())
    sdp = Sdp(formulation, Settings(), decompose(np.ones((6, 6))), formulation.layout.w)
    for last in itertools.count():
        count = itertools.count()
        found = sdp.solve(root_domains(formulation)[0], stop=lambda _, c=count, last=last: next(c) == last)
        assert found.bound <= best.min()
        assert (best >= found.position_bounds.reshape(-1, 2).T).all()
        if found.status != "stopped":
            break
    assert last > 3


def test_reduced_costs_raise_the_bound_of_a_flip_but_not_above_its_own_relaxation():
    relaxation = ropf.Relaxation(grid(0), threads=1)
    root = relaxation.solve()
    assert root.shunts.column("bound_if_on").max() > root.bound + 0.1
    for row, (on, column) in itertools.product(root.shunts, enumerate(("bound_if_off", "bound_if_on"))):
        assert row[column] <= relaxation.solve({row["bus"]: on}).bound * (1 + AGREEMENT)


@pytest.mark.parametrize("features", [("weak",), RICH])
def test_warm_and_cold_fixings_give_the_same_bounds(features):
    relaxation = ropf.Relaxation(grid(0, *features), ropf.MaxShunts(2), threads=1)
    root = relaxation.solve()
    for bus, on in itertools.product(SHUNT_BUSES, (False, True)):
        warm, cold = relaxation.solve({bus: on}, warm=root), relaxation.solve({bus: on})
        assert warm.status == cold.status == "optimal"
        assert warm.bound == pytest.approx(cold.bound, rel=AGREEMENT)


def test_a_fixing_beyond_the_budget_or_the_reactive_supply_is_proved_infeasible():
    network = grid(0, "weak")
    for k, fixed in ((0, {3: True}), (1, {3: True, 55: True}), (4, dict.fromkeys(SHUNT_BUSES, False))):
        found = ropf.Relaxation(network, ropf.MaxShunts(k), threads=1).solve(fixed)
        assert (found.status, found.bound) == ("infeasible", math.inf)
    found = ropf.bound(network, ropf.MaxShunts(0), **QUICK)
    assert (found.status, found.lower_bound) == ("infeasible", None)


def test_an_exact_relaxation_has_rank_one_and_prices_that_predict_the_cost_of_more_load():
    found, case = ropf.Relaxation(grid(0), ropf.FixedShunts(), threads=1).solve(), tables(0)
    assert found.cliques.column("rank_defect").max() < 1e-5
    before = pypower_cost(case)
    case["bus"][4, 2] += 0.05
    assert found.buses[4]["price_per_mw"] == pytest.approx((pypower_cost(case) - before) / 0.05, rel=1e-3)


def test_cuts_raise_an_inexact_bound_but_not_above_the_optimum():
    network = grid(0, "burning")
    plain, tight = (ropf.bound(network, ropf.FixedShunts(), cuts=cuts, **QUICK) for cuts in ("none", "auto"))
    assert plain.lower_bound + 1 < tight.lower_bound <= pypower_cost(tables(0, "burning"))
    assert ropf.Relaxation(network, threads=1).solve().cliques.column("rank_defect").max() > 1e-4


def test_opposite_infinite_limits_on_one_bus_are_refused_only_if_their_costs_differ():
    case = tables(0, "several_units")
    case["gen"][np.ix_([0, 4], [3, 4])] = np.inf, -np.inf
    found = ropf.bound(ropf.read_case(case), ropf.FixedShunts(), **QUICK)
    assert 0 <= 1 - found.lower_bound / pypower_cost(case) < 1e-5
    case["gen"][0, 8], case["gen"][4, 9], case["gencost"][4] = np.inf, -np.inf, polynomial(50, 0)
    with pytest.raises(ropf.InputError, match="generators 1 and 5"):
        ropf.bound(ropf.read_case(case), **QUICK)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fixed": {40: True}}, "no shunt"),
        ({"fixed": {55: True}}, "only switchable"),
        ({"fixed": {3: 0.5}}, "true or false"),
        ({"direction": "up"}, "with a plan"),
    ],
)
def test_a_bad_fixing_is_refused(arguments, message):
    with pytest.raises(ropf.InputError, match=message):
        ropf.Relaxation(grid(0), switchable=[3], threads=1).solve(**arguments)


def test_a_solve_that_first_moves_away_from_the_optimum_still_converges():
    # Tight flow limits on short lines make μ rise for several iterations. The cost is the load plus small losses.
    network = ropf.read_case("case533mt_hi")
    with pytest.warns(ropf.CaseWarning, match="no costs"):
        found = ropf.bound(network, cuts="none", threads=1)
    load = network.buses.pd.sum() * network.base_mva
    assert found.status == "optimal"
    assert load < found.lower_bound < 1.02 * load
