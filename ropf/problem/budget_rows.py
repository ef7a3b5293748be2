"""The rows that count controls against a budget.

A shunt with two positions counts by its own level, or by one minus that. Any other counted control has a *flag*,
which is 1 away from its reference.
"""

import numpy as np
import scipy.sparse as sp

from ropf.problem.definition import Problem
from ropf.problem.lifted import Layout, Rows, scaled


def budget_row(problem: Problem, layout: Layout) -> Rows:
    """None if the budget cannot bind."""
    budget = problem.budget
    if budget is None or budget.k >= budget.counted.sum():
        return Rows.of(sp.csr_array((0, layout.size)))
    plain = np.flatnonzero(~problem.stepped)
    signs = np.concatenate((1.0 - 2 * budget.reference[plain], np.ones(len(layout.flag))))
    row = sp.csr_array(signs[None, :]) @ layout.select(np.concatenate((layout.u[plain], layout.flag)))
    return Rows.of(row, upper=float(budget.k - budget.reference[plain].sum()))


def flag_rows(problem: Problem, layout: Layout) -> Rows:
    """A level is at most its flag's share of the way from its reference to either end: first up, and then down."""
    if problem.budget is None:
        return Rows.of(sp.csr_array((0, layout.size)))
    reference = problem.controls.levels(np.maximum(problem.budget.reference, 0))[layout.flagged]
    u, flag = layout.select(layout.u[layout.flagged]), layout.select(layout.flag)
    # At an end of the range, one row would only repeat the level's own limit.
    up = Rows.of(u - scaled(1 - reference, flag), upper=reference + (reference == 1))
    return Rows.stack(up, Rows.of(-u - scaled(reference, flag), upper=(reference == 0) - reference))
