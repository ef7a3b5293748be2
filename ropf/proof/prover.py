"""Factor H; where that fails, repair it with squares in a region around the negative pivots; certify."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Bools, Complexes, Floats, Ints, segments
from ropf.chordal import decompose
from ropf.chordal.cholesky import Cholesky
from ropf.problem.formulation import Formulation
from ropf.problem.lifted import Domain, Rows, scaled
from ropf.proof.certificate import Entries, certified_bound
from ropf.proof.multipliers import ROUNDING, Lagrangian, PricedPoint
from ropf.proof.repair import Repair, Weights
from ropf.proof.squares import Squares

# Shares of the loss that is allowed. H is singular, so its diagonal is raised at the cost of the first. A repair starts
# from the second, and ends at the third.
_SHIFT_SHARE, _START_SHARE, _GOAL_SHARE = 0.005, 0.2, 0.1
# A region has the buses within this many branches of a negative pivot.
_RADIUS = 4
# If its repair loses too much, and this share of that at its rim, it grows from there; at most so often.
_RIM_SHARE, _GROWTHS = 0.1, 2
# No repair brings a loss down from this many times the allowance.
_HOPELESS = 300.0
# A square also has this share of its own diagonal, which keeps the rounding of a large weight from spoiling the factor.
_OWN_DIAGONAL = 1e-13
# `certify` takes off about this share of a square's diagonal, so no square is free.
_CERTIFIED_ROUNDING = 2e-13
_NO_BUSES = np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Proof:
    """A certified bound for a domain.

    `negative` are the buses of H's negative pivots, `region` those that got squares, and `losses` is what the squares
    of each bus took off the bound.
    """

    bound: float
    negative: Ints
    region: Ints
    losses: Floats


class Prover:
    """Keeps its orderings and its last region for any formulations with the layout of this one."""

    def __init__(self, formulation: Formulation) -> None:
        layout = formulation.layout
        first = np.concatenate((np.arange(layout.nodes), layout.pair_first, layout.inner))
        second = np.concatenate((np.arange(layout.nodes), layout.pair_second, layout.bus_of[layout.inner]))
        where = np.append(first, second), np.append(second, first)
        self._graph = sp.csr_array((np.ones(len(where[0])), where), shape=(layout.nodes, layout.nodes))
        self._bus_of, self._buses = layout.bus_of, layout.buses
        self._factor = Cholesky(decompose(self._graph, "amd"))
        self._plain: Entries | None = None
        self._wide: tuple[sp.csr_array, Entries] | None = None
        self._region, self._shares = _NO_BUSES, np.zeros(0)

    @np.errstate(all="ignore")
    def prove(
        self,
        formulation: Formulation,
        domain: Domain,
        point: PricedPoint,
        allowance: float,
        *,
        region: Ints | None = None,
        stop: Callable[[], bool] = lambda: False,
    ) -> Proof:
        """A bound that aims to lie well within `allowance` of the point's cost. A given `region` is the only one tried.

        The bound is −inf if `stop` ends the work before there is any.
        """
        box = formulation.box(domain)
        lagrangian = Lagrangian(formulation, box, point)
        shift = _SHIFT_SHARE * allowance / box.upper[: len(point.v)].sum()
        negative = np.unique(self._bus_of[self._factor.factor(_in_slots(self._factor, lagrangian, shift))])
        if not len(negative if region is None else region):
            self._plain = self._plain or Entries(formulation, self._factor)
            bound = certified_bound(formulation, box, lagrangian, self._plain)
            return Proof(bound, negative, _NO_BUSES, np.zeros(self._buses))

        def repair(buses: Ints) -> _Repaired | None:
            squares = Squares.at(formulation, box, point, lagrangian.reduced, buses)
            entries = self._entries_for(formulation, squares)
            terms, diagonals = _terms(entries.factor, squares.forms)
            values = squares.values + _OWN_DIAGONAL * (diagonals @ box.upper[: len(point.v)])
            priced = values + _CERTIFIED_ROUNDING * diagonals.sum(axis=1)
            problem = Repair(
                entries.factor, _in_slots(entries.factor, lagrangian, shift), terms, priced, squares.credits
            )
            weights = problem.solve(
                self._first_shares(buses, len(squares), allowance), _GOAL_SHARE * allowance, allowance, stop
            )
            if weights is None:
                return None
            self._region, self._shares = buses, weights.shares / allowance
            return _Repaired(buses, squares, entries, terms, values, weights)

        best = repair(self._first_region(negative, bool(len(formulation.layout.inner))) if region is None else region)
        for _ in range(_GROWTHS if region is None else 0):
            if best is None or stop() or len(wider := self._grown(best, allowance)) == len(best.region):
                break
            if (found := repair(wider)) is None or found.weights.losses.sum() > best.weights.losses.sum():
                break
            best = found
        if best is None:
            return Proof(-math.inf, negative, _NO_BUSES, np.zeros(self._buses))
        factor = best.entries.factor
        factor.factor(_in_slots(factor, lagrangian, shift) + best.weights.mu @ best.terms)
        bound = certified_bound(formulation, box, lagrangian, best.entries, best.cuts(box, point.x))
        return Proof(bound, negative, best.region, best.losses_by_bus(self._buses))

    def _near(self, buses: Ints, radius: int) -> Bools:
        """The buses within so many branches of these. The way through a tap changer counts as two."""
        reached = np.isin(self._bus_of, buses)
        for _ in range(radius):
            reached = self._graph @ reached > 0
        return np.bincount(self._bus_of, reached) > 0

    def _first_region(self, negative: Ints, has_taps: bool) -> Ints:
        """The last one if it holds these pivots with their neighbours, since its ordering and weights are at hand."""
        if len(self._region) and np.isin(np.flatnonzero(self._near(negative, _RADIUS // 2)), self._region).all():
            return self._region
        return np.flatnonzero(self._near(negative, _RADIUS + has_taps))

    def _first_shares(self, region: Ints, count: int, allowance: float) -> Floats:
        even = np.full(count, _START_SHARE * allowance / count)
        is_known = len(self._shares) == count and np.array_equal(region, self._region)
        return np.minimum(self._shares * allowance, allowance) + 0.1 * even if is_known else even

    def _grown(self, repaired: "_Repaired", allowance: float) -> Ints:
        losses, region = repaired.losses_by_bus(self._buses), repaired.region
        at_rim = losses * self._near(np.setdiff1d(np.arange(self._buses), region), 2)
        if not allowance < losses.sum() < _HOPELESS * allowance or at_rim.sum() < _RIM_SHARE * losses.sum():
            return region
        dear = np.flatnonzero(at_rim > _RIM_SHARE * at_rim.mean(where=at_rim > 0))
        return np.union1d(region, np.flatnonzero(self._near(dear, _RADIUS)))

    def _entries_for(self, formulation: Formulation, squares: Squares) -> Entries:
        """On a pattern in which the nodes of each square are a clique."""
        forms = squares.forms
        if self._wide:
            known, entries = self._wide
            if np.array_equal(known.indptr, forms.indptr) and np.array_equal(known.indices, forms.indices):
                return entries
        members = sp.csr_array((np.ones(forms.nnz), forms.indices, forms.indptr), forms.shape)
        entries = Entries(formulation, Cholesky(decompose(self._graph + members.T @ members, "amd")))
        self._wide = members, entries
        return entries


@dataclass(frozen=True, eq=False)
class _Repaired:
    """`terms` has each square in the slots of the factor, and `values` the most that it is at each corner."""

    region: Ints
    squares: Squares
    entries: Entries
    terms: sp.csr_array
    values: Floats
    weights: Weights

    def losses_by_bus(self, buses: int) -> Floats:
        return np.bincount(self.squares.bus, self.weights.losses, buses).astype(np.float64)

    def cuts(self, box: Domain, x: Floats) -> Rows:
        """The inequality of each square at its weight."""
        squares, mu = self.squares, self.weights.mu
        most = (mu * self.values * (1 + ROUNDING) - squares.credits).max(axis=0) - squares.credit @ x
        size = abs(squares.credit) @ (np.maximum(np.abs(box.lower), np.abs(box.upper)) + np.abs(x))
        forms, credit = scaled(mu, self.entries.rows(self.terms)), squares.credit
        # Side by side, so that no coefficient is a difference whose rounding `certify` cannot see.
        both = sp.hstack((forms, -credit), format="csr")
        matrix = sp.csr_array((both.data, both.indices % forms.shape[1], both.indptr), forms.shape)
        return Rows(matrix, np.full(len(mu), -np.inf), most + ROUNDING * size)


def _in_slots(factor: Cholesky, lagrangian: Lagrangian, shift: float) -> Complexes:
    values, nodes = np.zeros(len(factor), dtype=complex), np.arange(len(lagrangian.diagonal))
    slots, signs = factor.slots(lagrangian.first, lagrangian.second)
    np.add.at(values, slots, lagrangian.entries.real + 1j * signs * lagrangian.entries.imag)
    values[factor.slots(nodes, nodes)[0]] = lagrangian.diagonal + shift
    return values


def _terms(factor: Cholesky, forms: sp.csr_array) -> tuple[sp.csr_array, sp.csr_array]:
    """For each form a, the matrix aᴴ·a in the factor's slots, and its diagonal over the nodes."""
    count = np.diff(forms.indptr)
    row, place = segments(count**2)
    left, right = (forms.indptr[row] + part for part in np.divmod(place, count[row]))
    is_lower = factor.tree.position[forms.indices[left]] >= factor.tree.position[forms.indices[right]]
    left, right = left[is_lower], right[is_lower]
    values = forms.data[left].conj() * forms.data[right] * (1 + _OWN_DIAGONAL * (left == right))
    starts = np.append(0, np.cumsum(count * (count + 1) // 2))
    slots = factor.slots(forms.indices[left], forms.indices[right])[0]
    diagonals = sp.csr_array((np.abs(forms.data) ** 2, forms.indices, forms.indptr), forms.shape)
    return sp.csr_array((values, slots, starts), shape=(len(count), len(factor))), diagonals
