"""The weights of a corrector, on an orthant, where a step length is a ratio."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ropf.conic import ConicProgram, make_solver
from ropf.conic.native.newton import Direction
from ropf.conic.native.weighing import Weigher


@pytest.mark.parametrize(
    ("trial_s", "trial_z", "weights"),
    [
        ([-8, 0], [-9, -20], (1.7**2, 1 / 1.7**2)),
        ([-12, 0], [0, 0], (0, 1)),
        ([-5, -4], [-6, -12], (1, 1 / 1.7)),
    ],
    ids=["beyond the trial, and short of it", "useless, and enough", "the trial itself, and between"],
)
def test_each_side_takes_the_weight_that_gives_its_longest_step(trial_s, trial_z, weights):
    point = make_solver(ConicProgram.of([1.0, 1.0], lower=0, rows=[[1, 1]], row_lower=1, row_upper=1))._point
    point.start_cold()
    direction, trial = Direction(point), Direction(point)
    direction.s[:2], direction.z[:2], trial.s[:2], trial.z[:2] = [-10, 0], [-10, 0], trial_s, trial_z
    trial.unknowns[:] = 1.0
    expected = [(1 - w) * np.array([-10, 0]) + w * new[:2] for w, new in zip(weights, (trial.s, trial.z), strict=True)]
    steps = Weigher(point).blend(direction, trial, (0.1, 0.1))
    assert_allclose([direction.s[:2], direction.z[:2]], expected)
    assert_allclose(steps, [1 / max(-side.min(), 1) for side in expected])
    assert_allclose(np.concatenate(point.equations.split(direction.unknowns)), np.repeat(weights, [2, 1]))
