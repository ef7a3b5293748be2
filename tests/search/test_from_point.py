"""The search takes its bounds from local solutions where it can, and the relaxation only where it must."""

import subprocess
import sys

import pytest

import ropf
from ropf.proof.prover import Prover
from ropf.relaxation.sdp import Sdp
from tests.grids import enumerated_cost, grid, solve

pytestmark = pytest.mark.filterwarnings("ignore::ropf.CaseWarning")


def rules_of(result):
    return {row["name"]: row for row in result.rules}


@pytest.mark.parametrize(
    ("variants", "options"),
    [
        ([ropf.FixedShunts()], {}),
        ([ropf.MaxMoves(2)], {}),
        ([ropf.FixedShunts(), ropf.GenMoves("case")], {"objective": "losses"}),
    ],
)
def test_a_grid_closes_without_the_relaxation_at_the_relaxations_answer(variants, options, tmp_path):
    network = ropf.read_case("case118")
    result, other = (solve(network, *variants, **options, cuts=cuts, gap=1e-4) for cuts in ("auto", "none"))
    assert result.status == "optimal" and "root" not in rules_of(result) and "root" in rules_of(other)
    assert result.objective == pytest.approx(other.objective, rel=1e-5) and result.lower_bound <= other.objective
    result.save(tmp_path / "result.json")
    assert ropf.Result.load(tmp_path / "result.json").rules == result.rules


def test_free_taps_close_without_the_relaxation():
    network = ropf.read_case("case14")
    result = solve(network, ropf.FixedShunts(), taps=True, tap_range=(0.9, 1.1, 0.00625))
    assert result.status == "optimal" and "root" not in rules_of(result) and ropf.check(network, result) == []


@pytest.mark.parametrize("seed", range(3))
def test_a_budget_whose_continuous_problem_is_too_good_goes_on_to_the_tree(seed):
    network, variant = grid(seed, "weak"), ropf.MaxShunts(2)
    result, optimum = solve(network, variant, gap=1e-5), enumerated_cost(network, variant)
    assert result.objective == pytest.approx(optimum, rel=1e-5) and "proof from the point" in rules_of(result)
    assert all(row["lower_bound"] <= optimum * (1 + 1e-7) for row in result.history if row["lower_bound"])


def test_a_leaf_that_the_relaxation_leaves_open_is_closed_by_its_point(no_proof_from_the_point):
    result = solve(ropf.read_case("case118"), ropf.FixedShunts(), gap=2e-5)
    assert (result.status, result.nodes, rules_of(result)["proof at a leaf"]["successes"]) == ("optimal", 1, 1)


def test_the_first_relaxation_has_cuts_at_the_negative_pivots(monkeypatch):
    network, proofs, roots = ropf.read_case("case_ACTIVSg500"), [], []
    plain, prove, solve_root = ropf.bound(network, ropf.FixedShunts(), cuts="none"), Prover.prove, Sdp.solve

    def recorded(sdp, *given, **named):
        roots.append((set(sdp.cut_buses), solve_root(sdp, *given, **named)))
        return roots[-1][1]

    monkeypatch.setattr(Prover, "prove", lambda *given, **named: proofs.append(prove(*given, **named)) or proofs[-1])
    monkeypatch.setattr(Sdp, "solve", recorded)
    result = solve(network, ropf.FixedShunts(), gap=1e-3)
    (cut_buses, first), negative = roots[0], set(proofs[0].negative)
    assert result.status == "optimal" and negative and negative < cut_buses and len(cut_buses) < len(network.buses) / 2
    assert result.objective - first.bound < first.bound - plain.lower_bound


def test_a_solve_that_closes_from_its_point_loads_no_conic_solver():
    code = "import sys, ropf; ropf.solve(ropf.read_case('case14')); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "ropf.proof.prover" in loaded and not {"ropf.conic.native.solver", "ropf.relaxation.sdp"} & set(loaded)
