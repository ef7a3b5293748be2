"""The interior-point method's driver."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Bools, Floats, Ints
from ropf.local.ipopt import Iterate
from ropf.local.newton.convexity import Convexifier
from ropf.local.newton.kkt import Kkt
from ropf.local.newton.ordering import Ordering
from ropf.local.newton.point import Limits, Point
from ropf.local.newton.search import advance
from ropf.local.newton.step import Linearisation
from ropf.local.newton.termination import Termination

# However warm a start is, the barrier is at least this share of its infeasibility, up to a largest value.
_MU_BY_INFEASIBILITY, _MOST_WARM_MU = 1e-5, 0.1
# A jam raises the barrier by this factor, up to a largest value.
_RAISE, _MOST_MU = 100.0, 1.0


class Newton:
    """Solves one problem over any bounds, with any of its inequality rows left out.

    The pivots are chosen from the Jacobian at `typical`, among the variables that `bounds` leave free; so those should
    fix whatever is often fixed. `kinds` is for `Convexifier`, and `dependent` for `Ordering`.
    """

    def __init__(self, nlp: Any, bounds: tuple[Floats, ...], typical: Floats, kinds: Ints, dependent: Ints) -> None:
        lower, upper, least, most = bounds
        jacobian = sp.coo_array((nlp.jacobian(typical), nlp.jacobianstructure()), shape=(len(least), nlp.size))
        self._ordering = Ordering(jacobian, nlp.hessianstructure(), least == most, lower < upper, dependent)
        self._kinds = kinds

    @np.errstate(all="ignore")
    def minimise(
        self,
        nlp: Any,
        watched: Bools,
        bounds: tuple[Floats, ...],
        start: Iterate,
        mu: float,
        deadline: float,
        on_iteration: Callable[[], None] | None = None,
    ) -> Iterate:
        """Solve from the barrier parameter `mu`. `nlp`, `bounds` and `start` have the `watched` rows only.

        If it does not converge, it returns the best feasible point that it passed, or else the last.
        """
        limits, (rows, columns) = Limits(nlp, bounds), nlp.jacobianstructure()
        kkt = Kkt(self._ordering, (rows, columns), nlp.hessianstructure(), watched, limits.free)
        convexifier, termination = Convexifier(kkt, nlp.hessianstructure(), self._kinds), Termination(limits)
        transposed = _transposed(rows, columns, nlp.size, len(bounds[2]))
        point = _first_point(limits, start, mu)
        while True:
            if on_iteration:
                on_iteration()
            linear = Linearisation(limits, transposed, point)
            is_over = termination.is_finished(point, linear) or time.monotonic() > deadline
            if is_over or not linear.factor(kkt, convexifier):
                return termination.result(point, linear)
            direction, mu = linear.predict_and_correct()
            point, length = advance(limits, point, linear, direction, mu)
            if termination.is_jammed(point, length):
                point = limits.centred(point, min(_RAISE * point.mu, _MOST_MU))


def _first_point(limits: Limits, start: Iterate, mu: float) -> Point:
    point = limits.start(start)
    mu = max(mu, min(_MU_BY_INFEASIBILITY * point.infeasibility, _MOST_WARM_MU))
    return limits.centred(point, mu)


def _transposed(rows: Ints, columns: Ints, size: int, count: int) -> sp.csc_array:
    """The pattern of Jᵀ, with the entries in the order of J's, which is by rows."""
    return sp.csc_array((np.zeros(len(rows)), columns, np.searchsorted(rows, np.arange(count + 1))), (size, count))
