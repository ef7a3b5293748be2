"""Stating buses by their differences changes no true point and no optimum, and lets cuts be eased less."""

from dataclasses import replace

import numpy as np
import pytest

import ropf
from ropf.conic import MatrixVariable, make_solver
from ropf.problem.domain import root_domains
from ropf.problem.formulation import Formulation
from ropf.problem.posing import pose
from ropf.problem.settings import Settings
from ropf.problem.verify import cost_of, violations
from ropf.relaxation.cuts.separation import CutPool, excess_power
from ropf.relaxation.model.anchors import TIED, Anchors
from ropf.relaxation.model.cliques import clique_tree
from ropf.relaxation.sdp import Sdp
from tests.conic.dense_forms import worst_violation
from tests.devices import variables_at
from tests.relaxation.stiff import stiff_problem
from tests.relaxation.test_devices import relaxation
from tests.relaxation.test_ranges import with_pairs_around

ROUNDING = 1e-9


def test_strong_branches_at_buses_with_cuts_tie_their_buses_to_an_end_of_the_strongest():
    formulation = Formulation(stiff_problem(0)[0])
    anchors = Anchors.at(formulation, formulation.layout.w)
    assert len(set(anchors.of[[1, 2, 3]])) == 1 and anchors.of[1] in (2, 3)
    assert anchors.of[5] == anchors.of[9] and len(anchors.differ) == 3
    assert anchors.ratio[9] / anchors.ratio[5] == pytest.approx(1.04, rel=1e-6)
    assert Anchors.at(formulation, np.array([9])).differ.size == 1
    assert Anchors.at(formulation, np.array([0, 7])).differ.size == 0


def test_without_ratings_nothing_is_tied():
    formulation = Formulation(stiff_problem(0, "none")[0])
    assert Anchors.at(formulation, formulation.layout.w).differ.size == 0


@pytest.mark.parametrize("flow_limit", ["mva", "current"])
@pytest.mark.parametrize("seed", range(8))
def test_a_true_point_lies_in_the_box_and_satisfies_every_row(seed, flow_limit):
    problem, point = stiff_problem(seed, flow_limit, ["cost", "losses"][seed % 2])
    assert violations(problem, point) == []
    sdp, random = relaxation(problem), np.random.default_rng(seed)
    for _ in range(4):
        domain = with_pairs_around(sdp.model.formulation, point, random)
        program, x = sdp.program(domain), variables_at(sdp.model, domain, point)
        error = program.row_error
        assert error[: 2 * len(point.vm)].max() < ROUNDING
        widened = replace(program, row_lower=program.row_lower - error, row_upper=program.row_upper + error)
        assert worst_violation(widened, x) <= ROUNDING
        lower, upper = program.box()
        assert ((lower - 1e-12 <= x) & (x <= upper + 1e-12)).all()
        assert sdp.model.lifted(x, domain) == pytest.approx(sdp.model.formulation.lift(point), abs=1e-12)
        assert program.cost @ x + program.offset == pytest.approx(cost_of(problem, point))
    assert sdp.solve(domain).bound <= cost_of(problem, point) + 1e-9 * abs(cost_of(problem, point))


def test_the_voltage_limits_of_a_tied_bus_still_hold():
    problem, point = stiff_problem(1)
    sdp = relaxation(problem)
    (root,), tied = root_domains(sdp.model.formulation), sdp.model.anchors.differ
    for bus in tied:
        domain = root.narrowed(bus, point.vm[bus] ** 2 + 0.01, np.inf)
        assert worst_violation(sdp.program(domain), variables_at(sdp.model, domain, point)) > 1e-3


def test_anchors_raise_the_bound_of_a_grid_that_burns_power_in_strong_branches():
    formulation = Formulation(pose(ropf.read_case("pglib_opf_case89_pegase__api"), [ropf.FixedShunts()]))
    buses, (root,) = formulation.layout.w, root_domains(formulation)
    trees = (clique_tree(formulation, Settings(), buses, strength) for strength in (np.inf, TIED))
    plain, tied = (Sdp(formulation, Settings(), tree, buses).solve(root, tolerance=1e-5).bound for tree in trees)
    # PGLib prints 1.2957e+05 for its point.
    assert plain + 5 < tied < 129575


def test_the_program_of_the_public_relaxation_keeps_w_as_its_variables():
    network = ropf.read_case("pglib_opf_case89_pegase__api")
    public = ropf.Relaxation(network, ropf.FixedShunts(), threads=1)
    assert public.add_cuts(public.solve())
    w = MatrixVariable(public.clique_tree).value(make_solver(public.program()).solve(tolerance=1e-3).x)
    assert (w.diagonal().real > network.buses.vmin**2 - 1e-6).all()


def test_a_round_of_cuts_takes_along_the_ends_of_lines_near_its_buses():
    problem = pose(ropf.read_case("pglib_opf_case240_pserc"), [ropf.FixedShunts()])
    sdp = relaxation(problem, 0)
    formulation, x = sdp.model.formulation, sdp.solve(root_domains(sdp.model.formulation)[0]).x
    pool, ends, excess = CutPool(formulation, sdp.settings), formulation.ends, excess_power(formulation, x)
    assert pool.grow(x)
    is_leaf = np.bincount(ends.bus) == 1
    inner = pool.buses[~is_leaf[pool.buses] & (excess[pool.buses] > 0.01 * excess.max())]
    beside = np.isin(ends.far, inner)
    leaves = np.flatnonzero(is_leaf & np.isin(np.arange(len(is_leaf)), ends.near[np.isin(ends.far, ends.near[beside])]))
    assert len(leaves) and np.isin(leaves, pool.buses).all()
