"""The ranges of a pair's quantities as rows, and the cuts that they give. `docs/method/cuts.md` derives them.

With w = W_nn and ℓ the square of the current at the pair's end, ℓ·w − P² − Q² = |mutual|²·(W_nn·W_ff − |W_nf|²). It is
zero for true voltages, and the relaxation keeps only "≥". Two families of cuts limit it from above, and each becomes
exact as its own ranges shrink: four planes from those of P, Q and w, and three from those of the angle and voltages.

Every pair has its rows in every box, so that the pattern stays. They have no limits unless the box limits the pair.
"""

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Bools, Complexes, Floats
from ropf.problem.formulation import Formulation
from ropf.problem.lifted import Domain, Rows
from ropf.relaxation.cuts.branches import voltage_planes
from ropf.relaxation.cuts.injection import FAR, easing
from ropf.relaxation.model.program import SdpModel
from ropf.relaxation.model.ranges import LEAST_SQUARE, Ranges

# A pair's rows: P, Q, the two ends of its angle, the flow cuts, and the angle cuts.
_FLOW_CUTS, _ANGLE_CUTS, _ROWS = slice(4, 8), slice(8, 11), 11
# A cut is eased by this share of its terms too, which outweighs their rounding.
_ROUNDING = 1e-13


class PairCuts:
    def __init__(self, model: SdpModel) -> None:
        self._formulation, self._size = model.formulation, model.size
        pairs = self._pairs = model.formulation.pairs
        self._columns = np.repeat(model.column[pairs.variables], _ROWS, axis=0).ravel()
        self._signs = model.lift.data[pairs.variables]
        self._signs[:, 3] *= pairs.sign
        self._margin = easing(pairs.strength, model.anchors.felt(pairs.near, pairs.far, pairs.strength))
        self._p, self._q = (power_form(model.formulation, turn) for turn in (1.0, -1j))
        own, mutual = pairs.own, pairs.mutual
        self._current = _form(np.abs(own) ** 2, pairs.strength**2, 2 * own * mutual.conj())

    def __len__(self) -> int:
        return _ROWS * len(self._pairs)

    def rows(self, box: Domain) -> Rows:
        pairs, ranges = self._pairs, Ranges.of(self._formulation, box)
        stated = np.full((2, pairs.quantities), [[-np.inf], [np.inf]])
        stated[:, list(box.ranges)] = np.array(list(box.ranges.values())).reshape(-1, 2).T
        has = np.isfinite(stated).any(axis=0)
        is_on, (low, high) = has[pairs.p] | has[pairs.q] | has[pairs.angle], ranges.limits[:, pairs.angle]
        # The two half planes of a range of no width would leave no interior.
        sides = np.where(has[pairs.angle] & (high - low <= np.pi), self._margin / pairs.strength, np.inf)
        cuts = [
            (_form(0.0, 0.0, 1j * pairs.strength * np.exp(-1j * low)), sides),
            (_form(0.0, 0.0, -1j * pairs.strength * np.exp(-1j * high)), sides),
            *self._flow_cuts(ranges, is_on),
            *self._angle_cuts(ranges, is_on),
        ]
        forms = np.stack([self._p, self._q, *(form for form, _ in cuts)], axis=1) * self._signs[:, None]
        upper = np.column_stack([stated[1, pairs.p], stated[1, pairs.q], *(limit for _, limit in cuts)])
        lower = np.full(upper.shape, -np.inf)
        lower[:, 0], lower[:, 1] = stated[0, pairs.p], stated[0, pairs.q]
        structure = (forms.ravel(), self._columns, 4 * np.arange(len(self) + 1))
        return Rows(sp.csr_array(structure, shape=(len(self), self._size), copy=True), lower.ravel(), upper.ravel())

    def multipliers(self, duals: Floats) -> Floats:
        """For the flow cuts and the angle cuts of each pair, what a unit of ℓ is worth."""
        sizes = np.abs(duals).reshape(-1, _ROWS)
        return np.array([sizes[:, _FLOW_CUTS].sum(axis=1), sizes[:, _ANGLE_CUTS].sum(axis=1)])

    def _flow_cuts(self, ranges: Ranges, is_on: Bools) -> list[tuple[Floats, Floats]]:
        pairs, w = self._pairs, ranges.limits[:, self._pairs.near]
        p, q = ranges.limits[:, pairs.p], ranges.limits[:, pairs.q]
        is_on = is_on & has_flow_cuts(self._formulation, ranges)
        cuts = []
        for on_p, p_on_w, p_constant in quotient_planes(p, w):
            for on_q, q_on_w, q_constant in quotient_planes(q, w):
                form = self._current - on_p[:, None] * self._p - on_q[:, None] * self._q
                form[:, 0] -= p_on_w + q_on_w
                size = (np.abs(p).max(axis=0) + np.abs(q).max(axis=0) + pairs.strength * w[1]) ** 2
                limit = p_constant + q_constant + self._margin + _ROUNDING * size / np.maximum(w[0], LEAST_SQUARE)
                cuts.append((form, np.where(is_on, limit, np.inf)))
        return cuts

    def _angle_cuts(self, ranges: Ranges, is_on: Bools) -> list[tuple[Floats, Floats]]:
        """They are scaled so that their slack is about that of ℓ."""
        pairs, (low, high) = self._pairs, ranges.limits[:, self._pairs.angle]
        scale, is_on = 2 * pairs.strength**2, is_on & (high - low < np.pi)
        weight, turned = scale * np.cos(0.5 * (high - low)), -scale * np.exp(-0.5j * (low + high))
        return [
            (
                _form(weight * on_near, weight * on_far, turned),
                np.where(is_on, self._margin + _ROUNDING * scale - weight * constant, np.inf),
            )
            for on_near, on_far, constant in product_planes(self._formulation, ranges)
        ]


def has_flow_cuts(formulation: Formulation, ranges: Ranges) -> Bools:
    """They need a voltage that stays away from zero, and flows of a size that leaves them any digits."""
    pairs, limits = formulation.pairs, ranges.limits
    is_near = (np.abs(limits[:, [pairs.p, pairs.q]]) < FAR).all(axis=(0, 1))
    return np.asarray(is_near & (limits[0, pairs.near] >= LEAST_SQUARE))


def power_form(formulation: Formulation, turn: complex) -> Floats:
    """Re(turn·S) for each pair, as coefficients of W_nn, W_ff, Re W_nf and Im W_nf."""
    pairs = formulation.pairs
    return _form((turn * pairs.own.conj()).real, 0.0, turn * pairs.mutual.conj())


def quotient_planes(x: Floats, w: Floats) -> list[tuple[Floats, Floats, Floats]]:
    """The two planes of the concave envelope of x²/w over a box: their slopes in x and in w, and their constants."""
    w = np.maximum(w, LEAST_SQUARE)
    slopes = -np.sort(x**2, axis=0) / (w[0] * w[1])
    return [((x[0] + x[1]) / w0, slope, -x[0] * x[1] / w0 - slope * w0) for w0, slope in zip(w, slopes, strict=True)]


def product_planes(formulation: Formulation, ranges: Ranges) -> list[tuple[Floats, Floats, Floats]]:
    """Three planes below v_n·v_f: their slopes in W_nn and in W_ff, and their constants."""
    pairs, (least, most) = formulation.pairs, ranges.ratio
    low, high = np.sqrt(np.maximum(ranges.limits[:, [pairs.near, pairs.far]], 0.0))
    # (v_f − least·v_n)(most·v_n − v_f) ≥ 0, which says nothing without a finite ratio.
    on_far = 1.0 / np.maximum(least + most, LEAST_SQUARE)
    return [*voltage_planes(low, high), (least * np.where(on_far > 0, most, 0.0) * on_far, on_far, 0 * least)]


def _form(on_near: Floats | float, on_far: Floats | float, on_entry: Complexes) -> Floats:
    """The coefficients of on_near·W_nn + on_far·W_ff + Re(on_entry·W_nf)."""
    form = np.empty((len(on_entry), 4))
    form[:, 0], form[:, 1], form[:, 2], form[:, 3] = on_near, on_far, on_entry.real, -on_entry.imag
    return form
