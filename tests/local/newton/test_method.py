"""The interior-point method on problem 71 of Hock and Schittkowski, whose solution is published."""

import itertools
import math

import numpy as np
import pytest

from ropf.local.ipopt import Iterate
from ropf.local.newton.method import Newton

OPTIMUM = [1.0, 4.7429994, 3.8211503, 1.3794082]
START = np.array([1.0, 5.0, 5.0, 1.0])


class Hs71:
    """Minimise a·d·(a + b + c) + c such that a·b·c·d ≥ 25, a² + b² + c² + d² = 40, and each is from 1 to 5."""

    size = 4

    def objective(self, y):
        return y[0] * y[3] * y[:3].sum() + y[2]

    def gradient(self, y):
        a, b, c, d = y
        return np.array([d * (2 * a + b + c), a * d, a * d + 1, a * (a + b + c)])

    def constraints(self, y):
        return np.array([y.prod(), y @ y])

    def jacobianstructure(self):
        return np.repeat([0, 1], 4), np.tile(np.arange(4), 2)

    def jacobian(self, y):
        return np.concatenate((y.prod() / y, 2 * y))

    def hessianstructure(self):
        return np.tril_indices(4)

    def hessian(self, y, multipliers, objective_factor):
        a, b, c, d = y
        own = np.array([[2 * d, 0, 0, 0], [d, 0, 0, 0], [d, 0, 0, 0], [2 * a + b + c, a, a, 0]])
        product = np.tril(y.prod() / np.outer(y, y), -1)
        return (objective_factor * own + multipliers[0] * product + 2 * multipliers[1] * np.eye(4))[np.tril_indices(4)]


def solve(start, mu=1.0, *, lower=(1, 1, 1, 1), upper=(5, 5, 5, 5), product=25.0, deadline=math.inf):
    rows = (np.array([product, 40.0]), np.array([math.inf, 40.0]))
    newton = Newton(Hs71(), (np.ones(4), np.full(4, 5.0), *rows), START, np.zeros(4, np.int64), np.arange(0))
    return newton.minimise(
        Hs71(), np.ones(2, bool), (np.array(lower, float), np.array(upper, float), *rows), start, mu, deadline
    )


def test_it_reaches_the_published_optimum_within_the_bounds():
    end = solve(Iterate(START))
    assert end.converged
    assert end.y == pytest.approx(OPTIMUM, abs=1e-6)
    assert end.y[0] >= 1


def test_from_any_corner_the_multipliers_make_the_lagrangian_stationary():
    problem = Hs71()
    for corner in itertools.product((1.5, 4.0), repeat=4):
        end = solve(Iterate(np.array(corner)))
        rows, below, above = end.multipliers
        assert end.converged
        assert problem.gradient(end.y) + rows @ problem.jacobian(end.y).reshape(2, 4) == pytest.approx(
            below - above, abs=1e-6
        )
        assert below * (end.y - 1) + above * (5 - end.y) == pytest.approx(np.zeros(4), abs=1e-6)


def test_a_warm_start_takes_fewer_iterations_to_the_same_point():
    cold, warm = solve(Iterate(START), product=25.5), solve(solve(Iterate(START)), 1e-5, product=25.5)
    assert warm.y == pytest.approx(cold.y, abs=1e-6)
    assert warm.iterations < cold.iterations


def test_a_fixed_variable_stays_and_gets_the_multiplier_of_its_bound():
    free, fixed = solve(Iterate(START)), solve(Iterate(START), upper=(1, 5, 5, 5))
    assert fixed.y[0] == 1
    assert fixed.y == pytest.approx(OPTIMUM, abs=1e-6)
    assert fixed.multipliers[1][0] == pytest.approx(free.multipliers[1][0], abs=1e-6)


def test_an_infeasible_problem_is_given_up_early():
    end = solve(Iterate(START), product=101.0)
    assert not end.converged
    assert end.iterations < 60


def test_a_passed_deadline_ends_it_at_the_start():
    end = solve(Iterate(START), deadline=0.0)
    assert (end.converged, end.iterations, end.y.tolist()) == (False, 0, START.tolist())
