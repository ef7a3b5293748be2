"""The nonconvex problem's derivatives, against central differences."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import ropf
from ropf.local.nlp import Nlp
from ropf.problem.definition import pose
from ropf.problem.formulation import Formulation
from tests.grids import RICH, grid

EVERYTHING = (*RICH, "angle_limits", "parallel_branches", "negative_impedance", "islands", "reactive_costs")
PROBLEMS = {
    "matpower": (EVERYTHING, [ropf.MaxShunts(2)], "matpower"),
    "paper": (EVERYTHING, [ropf.MaxMoves(1, {3: False}), ropf.GenMoves("case")], "paper"),
    "no cones or shunts": (("piecewise_costs", "no_shunts"), [], "matpower"),
}


def differences(function, y, step=1e-6):
    return np.array([(function(y + h) - function(y - h)) / (2 * step) for h in step * np.eye(len(y))]).T


@pytest.mark.parametrize(("features", "variants", "model"), PROBLEMS.values(), ids=PROBLEMS)
def test_derivatives_equal_finite_differences(features, variants, model):
    random = np.random.default_rng(0)
    nlp = Nlp(Formulation(pose(grid(0, *features), variants, model=model)), np.arange(3, 11))
    nlp.slack_price, nlp.penalty = 3.0, 0.7
    y = random.uniform(0.8, 1.2, nlp.size)
    multipliers = random.normal(size=len(nlp.constraints(y)))

    def jacobian(y):
        return sp.coo_array((nlp.jacobian(y), nlp.jacobianstructure()), (len(multipliers), len(y))).toarray()

    assert_allclose(nlp.gradient(y), differences(nlp.objective, y), atol=1e-7)
    assert_allclose(jacobian(y), differences(nlp.constraints, y), atol=1e-6)
    hessian = sp.coo_array((nlp.hessian(y, multipliers, 0.6), nlp.hessianstructure()), (len(y), len(y)))
    expected = differences(lambda y: 0.6 * nlp.gradient(y) + multipliers @ jacobian(y), y)
    assert_allclose(hessian.toarray(), np.tril(expected), atol=1e-5)
