import sys

import pytest

from ropf.chordal import merge
from ropf.conic.backends import check_solver, cost_model, default_merge, make_solver
from ropf.errors import InputError
from tests.conic.foreign import programs


@pytest.mark.parametrize("name", ["mosek", "clarabel"])
def test_a_missing_package_names_its_extra(monkeypatch, name):
    monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(InputError, match=f"its '{name}' extra"):
        check_solver(name)


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("scs", None, "must be one of native, mosek, clarabel"),
        ("native", {"max_iter": 3}, "takes no solver parameters"),
        ("clarabel", ["max_iter"], "must map names to values"),
        ("clarabel", {"max_iters": 3}, "no parameter 'max_iters'"),
        ("clarabel", {"default": 3}, "no parameter 'default'"),
        ("clarabel", {"max_iter": -3}, "max_iter takes a value like 200"),
        ("clarabel", {"verbose": "perhaps"}, "verbose takes a value like False"),
        ("clarabel", {"direct_solve_method": "guess"}, "refuses its parameters"),
        ("mosek", {"MSK_IPAR_NUM_TREADS": 1}, "refuses the parameter MSK_IPAR_NUM_TREADS"),
        ("mosek", {"MSK_IPAR_NUM_THREADS": -4}, "too small"),
    ],
)
def test_a_bad_choice_is_refused_by_name(name, parameters, message):
    with pytest.raises(InputError, match=message):
        check_solver(name, parameters)


def test_a_solver_needs_a_thread():
    with pytest.raises(InputError, match="threads must be at least 1"):
        make_solver(programs.KNOWN["linear"][0], "clarabel", threads=0)


def test_moseks_default_merging_ends_at_the_papers_one_clique_for_ten_buses():
    rule = default_merge("mosek", 60)
    assert (rule.k_max, rule.cost.rows) == (1, 60)
    assert len(merge(programs.relaxation("paper", "plain").matrix.tree, rule)) == 3


@pytest.mark.parametrize("choose", [cost_model, default_merge])
def test_an_unknown_solver_has_no_cost_model(choose):
    with pytest.raises(InputError, match="must be one of"):
        choose("scs", 10)
