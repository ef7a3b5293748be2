"""The nonconvex problem's derivatives, against central differences."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from pypower.idx_brch import SHIFT, TAP

import ropf
from ropf.local.nlp import Nlp
from ropf.problem.formulation import Formulation
from ropf.problem.posing import pose
from tests.grids import RICH, grid, tables

EVERYTHING = (*RICH, "angle_limits", "parallel_branches", "negative_impedance", "islands", "reactive_costs")


def stepped(**choices):
    """Taps and banks under a budget. The banks' admittances lie on no line."""
    case = tables(0, *EVERYTHING)
    case["branch"][:3, TAP], case["branch"][:3, SHIFT] = 0.98, 0
    network = ropf.read_case(case)
    banks = [replace(b, admittances=(*b.admittances, 0.03 + 0.4j), steps=(0, 1, 2)) for b in network.banks]
    problem = pose(replace(network, banks=tuple(banks)), [ropf.MaxMoves(2)], tap_range=(0.9, 1.1, 0.05), **choices)
    layout = Formulation(problem).layout
    assert min(len(layout.inner), len(layout["factor"]), len(layout.flag)) > 0
    return problem


PROBLEMS = {
    "matpower": lambda: pose(grid(0, *EVERYTHING), [ropf.MaxShunts(2)]),
    "paper": lambda: pose(grid(0, *EVERYTHING), [ropf.MaxMoves(1, {3: False}), ropf.GenMoves("case")], model="paper"),
    "no cones or shunts": lambda: pose(grid(0, "piecewise_costs", "no_shunts")),
    "stepped": stepped,
    "stepped, with losses and current limits": lambda: stepped(objective="losses", flow_limit="current"),
}


@pytest.fixture(params=PROBLEMS)
def nlp(request):
    nlp = Nlp(Formulation(PROBLEMS[request.param]()), np.arange(3, 11))
    nlp.slack_price, nlp.penalty, nlp.reluctance = 3.0, 0.7, 0.2
    return nlp


def differences(function, y, step=1e-6):
    return np.array([(function(y + h) - function(y - h)) / (2 * step) for h in step * np.eye(len(y))]).T


@pytest.mark.parametrize("share", [1.0, 0.6])
def test_the_derivatives_of_all_or_some_rows_equal_finite_differences(nlp, share):
    random = np.random.default_rng(0)
    y = random.uniform(0.8, 1.2, nlp.size)
    watched = random.random(len(nlp.constraints(y))) < share
    view, multipliers = nlp.watching(watched), random.normal(size=watched.sum())

    def jacobian(y):
        return sp.coo_array((view.jacobian(y), view.jacobianstructure()), (len(multipliers), len(y))).toarray()

    assert_allclose(view.constraints(y), nlp.constraints(y)[watched])
    assert_allclose(view.gradient(y), differences(view.objective, y), atol=1e-7)
    assert_allclose(jacobian(y), differences(view.constraints, y), atol=1e-6)
    hessian = sp.coo_array((view.hessian(y, multipliers, 0.6), view.hessianstructure()), (len(y), len(y)))
    expected = differences(lambda y: 0.6 * view.gradient(y) + multipliers @ jacobian(y), y)
    assert_allclose(hessian.toarray(), np.tril(expected), atol=1e-5)


def test_a_point_that_is_changed_in_place_is_evaluated_anew(nlp):
    """Ipopt passes the same buffer again and again."""
    y = np.ones(nlp.size)
    expected = nlp.constraints(1.1 * y)
    nlp.constraints(y)
    y *= 1.1
    assert_allclose(nlp.constraints(y), expected)
