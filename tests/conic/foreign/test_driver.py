import numpy as np
import pytest

from ropf.conic import ConicProgram
from ropf.conic.foreign.driver import Run, conclude


@pytest.mark.parametrize(("x", "status"), [([1.0, 1.0], "optimal"), ([0.99, 1.01], "stalled")])
def test_a_broken_constraint_does_not_hide_a_gap(x, status):
    """Both points cost 2, which is the bound, but the second is infeasible."""
    program = ConicProgram.of([1.0, 1.0], lower=0.0, upper=5.0, rows=np.eye(2), row_lower=1.0)
    run = Run("converged", np.array(x), 0.0, np.ones(2), np.zeros(0), 1)
    assert conclude(program, run, 1e-6).status == status
