"""What a solve that is cut short returns, on both engines."""

import math

import numpy as np
import pytest

from ropf.local.ipopt import Iterate, minimise

TOLERANCE = 1e-7


class Circle:
    """Minimise the first coordinate on the unit circle. Every Newton step leaves the circle."""

    size = 2

    def objective(self, y):
        return y[0]

    def gradient(self, y):
        return np.array([1.0, 0.0])

    def constraints(self, y):
        return np.array([y @ y])

    def jacobianstructure(self):
        return np.array([0, 0]), np.array([0, 1])

    def jacobian(self, y):
        return 2 * y

    def hessianstructure(self):
        return np.array([0, 1]), np.array([0, 1])

    def hessian(self, y, multipliers, objective_factor):
        return np.full(2, 2 * multipliers[0])


@pytest.fixture
def solve(engine):
    def from_start(start, iterations):
        bounds = (np.full(2, -math.inf), np.full(2, math.inf), np.ones(1), np.ones(1))
        options = {"max_iter": iterations, "acceptable_constr_viol_tol": TOLERANCE}
        return minimise(Circle(), bounds, Iterate(np.array(start)), options, math.inf, engine)

    return from_start


def test_a_solve_cut_short_keeps_the_feasible_point_that_it_passed(solve):
    end = solve([-0.6, 0.8], 1)
    assert not end.converged
    assert end.y == pytest.approx([-0.6, 0.8])


def test_a_solve_that_passed_no_feasible_point_returns_where_it_ended(solve):
    end = solve([-1.2, 1.6], 1)
    assert not end.converged
    assert end.y @ end.y > 1 + TOLERANCE
    assert end.y != pytest.approx([-1.2, 1.6])


def test_a_solve_that_converges_returns_its_optimum(solve):
    end = solve([-0.6, 0.8], 50)
    assert end.converged
    assert end.y == pytest.approx([-1, 0], abs=1e-6)
