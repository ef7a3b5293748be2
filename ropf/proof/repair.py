"""The cheapest weights that make a sparse Hermitian matrix definite:

    minimise Σ loss_k(μ_k)  such that  M = H + Σ μ_k·T_k ≻ 0,    loss_k(μ) = max(μ·values[:, k] − credits[:, k]).

Each T_k is semidefinite, so large weights always do. From there a barrier method descends on Σ s_k − τ·log det M, in
the losses s_k themselves. At its centre s_k = τ·ℓ_k, with the *leverage* ℓ_k = ∂ log det M/∂ log s_k. All leverages
come from one inverse on the pattern, so a step costs about three factorisations, and every iterate is a proof.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Complexes, Floats
from ropf.chordal.cholesky import Cholesky

# A start that is not definite is raised by this factor, at most so often, and a definite one by the last for room.
_RAISE, _RAISES, _ROOM = 8.0, 12, 2.0
# τ shrinks by this factor whenever the losses are within this share of their centre.
_SHRINK, _CENTRED = 0.5, 0.5
# Every term has this much leverage, so that one which is not needed yet can come back.
_LEAST_LEVERAGE = 1e-3
# A step changes no logarithm of a loss by more than this. A term's own step shrinks when it turns, and else grows.
_LONGEST, _TURNED, _STRAIGHT = 1.5, 0.5, 1.3
_SHORTEST = 1e-3
_MOST_STEPS = 80
# Progress is judged over this many steps, and is given this many times as long to go on at that pace.
_WINDOW, _PATIENCE = 5, 6


@dataclass(frozen=True, eq=False)
class Weights:
    """The μ of each term and its loss. `shares` can start another repair."""

    mu: Floats
    losses: Floats
    shares: Floats


class Repair:
    """`matrix` is H in the factor's slots, and row k of `terms` is T_k."""

    def __init__(
        self, factor: Cholesky, matrix: Complexes, terms: sp.csr_array, values: Floats, credits: Floats
    ) -> None:
        self._factor, self._matrix, self._terms, self._spread = factor, matrix, terms, terms.T
        self._values, self._credits = values, np.maximum(credits, 0.0)
        self._counts = 2.0 - factor.is_diagonal

    def solve(self, shares: Floats, goal: float, allowance: float, stop: Callable[[], bool]) -> Weights | None:
        """From these losses, down to `goal` in all, or for as long as `allowance` is in reach.

        The factor is then that of the weights. None if no weights make the matrix definite, or if stopped before any.
        """
        for _ in range(_RAISES):
            if stop():
                return None
            if np.isfinite(self._log_determinant(self._weights(shares)[0])):
                break
            shares = _RAISE * shares
        else:
            return None
        if self._losses(mu := self._weights(shares)[0]).sum() > goal:
            shares = self._descend(_ROOM * shares, goal, allowance, stop)
            self._log_determinant(mu := self._weights(shares)[0])
        return Weights(mu, self._losses(mu), shares)

    def _descend(self, shares: Floats, goal: float, allowance: float, stop: Callable[[], bool]) -> Floats:
        mu, elasticity = self._weights(shares)
        barrier = self._log_determinant(mu) + _LEAST_LEVERAGE * np.log(shares).sum()
        pace, before, length, tau = np.ones(len(shares)), np.zeros(len(shares)), 1.0, 0.0
        best, totals = shares, [self._losses(mu).sum()]
        while not (_is_over(totals, goal, allowance) or stop()):
            traces = (self._terms @ (self._counts * self._factor.inverse().conj())).real
            leverage = np.maximum(traces, 0.0) * mu * elasticity + _LEAST_LEVERAGE
            if not tau or np.abs(shares - tau * leverage).sum() < _CENTRED * shares.sum():
                tau = _SHRINK * (tau or shares.sum() / leverage.sum())
            wanted = np.log(tau * leverage / shares)
            pace, before = np.where(wanted * before < 0, _TURNED * pace, np.minimum(_STRAIGHT * pace, 1.0)), wanted
            direction, length = np.clip(pace * wanted / (1 + leverage), -_LONGEST, _LONGEST), min(2 * length, 1.0)
            while True:
                trial = shares * np.exp(length * direction)
                mu, elasticity = self._weights(trial)
                reached = self._log_determinant(mu) + _LEAST_LEVERAGE * np.log(trial).sum()
                if trial.sum() - tau * reached < shares.sum() - tau * barrier:
                    break
                if (length := length / 2) < _SHORTEST:
                    return best
            shares, barrier, total = trial, reached, self._losses(mu).sum()
            best = shares if total < totals[-1] else best
            totals.append(min(total, totals[-1]))
        return best

    def _weights(self, shares: Floats) -> tuple[Floats, Floats]:
        """Weights that lose no more than these shares, and ∂ log μ/∂ log share. An 8-norm smooths the corners."""
        room = shares + self._credits
        inverses = self._values / room
        largest = inverses.max(axis=0)
        powers = np.square(np.square(np.square(inverses / largest)))
        total = powers.sum(axis=0)
        return 1 / (largest * total**0.125), shares * (powers / room).sum(axis=0) / total

    def _losses(self, mu: Floats) -> Floats:
        return np.asarray((mu * self._values - self._credits).max(axis=0))

    def _log_determinant(self, mu: Floats) -> float:
        failed = self._factor.factor(self._matrix + self._spread @ mu)
        return -np.inf if len(failed) else float(np.log(self._factor.pivots).sum())


def _is_over(totals: list[float], goal: float, allowance: float) -> bool:
    """Whether the goal is reached, or the present pace will not reach the next of the allowance and the goal."""
    if totals[-1] <= goal or len(totals) > _MOST_STEPS:
        return True
    if len(totals) <= 2 * _WINDOW:
        return False
    pace = totals[-1] / totals[-1 - _WINDOW]
    return totals[-1] * pace**_PATIENCE > allowance if totals[-1] > allowance else totals[-1] * pace**2 > goal
