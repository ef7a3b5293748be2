"""Finite ranges of all quantities in a box: what the box says, and what follows from its other ranges."""

from dataclasses import dataclass

import numpy as np

from ropf.arrays import Floats
from ropf.problem.formulation import Formulation
from ropf.problem.lifted import Domain

# Derived limits are widened by this share of the terms that they come from, which outweighs their rounding.
_OUTWARDS = 1e-11
# Nothing is divided by a lower limit of W_ii below this.
LEAST_SQUARE = 1e-4


@dataclass(frozen=True, eq=False)
class Ranges:
    """A row of lower and a row of upper limits: for the quantities, and for each pair's `ratio` v_f/v_n."""

    limits: Floats
    ratio: Floats

    @staticmethod
    def of(formulation: Formulation, box: Domain) -> "Ranges":
        pairs = formulation.pairs
        limits = np.empty((2, pairs.quantities))
        limits[:, : len(box.lower)] = box.lower, box.upper
        limits[:, len(box.lower) :] = [[-np.inf], [np.inf]]
        limits[:, pairs.angle] = pairs.least_angle, pairs.most_angle
        _meet_closed_angles(formulation, box, limits)
        if box.ranges:
            _meet(limits, list(box.ranges), np.array(list(box.ranges.values())).T)
        near, far = (np.sqrt(np.maximum(limits[:, end], 0.0)) for end in (pairs.near, pairs.far))
        rate = _rates(formulation, box)
        for power, turn in ((pairs.p, 1.0), (pairs.q, -1j)):
            # The power is v_n·(g·v_n + |mutual|·v_f·cos(angle + shift)).
            cosine = _cosines(limits[:, pairs.angle] + np.angle(turn * pairs.mutual.conj()))
            own = np.sort((turn * pairs.own.conj()).real * near, axis=0)
            size = (np.abs(pairs.own) + pairs.strength) * (near[1] + far[1]) ** 2
            _meet(limits, power, _widened(_product(near, own + pairs.strength * _product(far, cosine)), size))
            _meet(limits, power, _widened(np.array([-rate, rate]), rate))
        return Ranges(limits, _from_flows(formulation, limits, near, far))


def _rates(formulation: Formulation, box: Domain) -> Floats:
    """The most apparent power that each pair's end may take."""
    ends, end, kind = formulation.ends, formulation.pairs.end, formulation.problem.flow_limit
    rate, openings = ends.rate.reshape(2, -1).copy(), formulation.openings
    is_closed, problem = box.upper[openings.level] == 0, formulation.problem
    rate[:, openings.branch[is_closed]] = openings.rates[:, is_closed] * (
        1 + problem.has_slacks * problem.most_overload
    )
    rate = rate.ravel()[end] * (np.sqrt(box.upper[ends.bus[end]]) if kind == "current" else 1.0)
    return np.where((ends.terminal[end] == 0) & (kind != "none") & np.isfinite(rate), rate, 1e300)


def _meet_closed_angles(formulation: Formulation, box: Domain, limits: Floats) -> None:
    """The angle limits of branches that the box keeps closed, where they lie well inside the turn that is measured."""
    openings, pairs, ends = formulation.openings, formulation.pairs, formulation.ends
    if not (is_closed := box.upper[openings.level] == 0).any():
        return
    branch, angles = openings.branch[is_closed], openings.angles[:, is_closed]
    pair = formulation.layout.pair_of(ends.near[branch], ends.far[branch])
    low, high = np.where(pairs.near[pair] == ends.near[branch], angles, -angles[::-1])
    inside = (pairs.most_angle[pair] - 2 * np.pi < low) & (high < pairs.least_angle[pair] + 2 * np.pi)
    np.maximum.at(limits[0], pairs.angle[pair[inside]], low[inside])
    np.minimum.at(limits[1], pairs.angle[pair[inside]], high[inside])


def _from_flows(formulation: Formulation, limits: Floats, near: Floats, far: Floats) -> Floats:
    """Narrow the angles, and give the ratios. W_nf/W_nn = (S/W_nn − conj(own))/conj(mutual) lies in a rectangle."""
    pairs, usable = formulation.pairs, near[0] ** 2 >= LEAST_SQUARE
    inverse = 1.0 / np.maximum(near[::-1] ** 2, LEAST_SQUARE)
    real, imaginary = (
        _widened(share - part, np.abs(share).max(axis=0) + np.abs(pairs.own))
        for power, part in ((pairs.p, pairs.own.real), (pairs.q, -pairs.own.imag))
        for share in [_product(limits[:, power], inverse)]
    )
    corners = (real[:, None] + 1j * imaginary).reshape(4, -1) / pairs.mutual.conj() * np.exp(-1j * pairs.rest)
    # Within three quarters of a turn, no other angle points the same way as one within a quarter.
    is_plain = usable & (corners.real > 0).all(axis=0) & (np.abs(limits[:, pairs.angle] - pairs.rest) < 4.7).all(axis=0)
    turns = np.angle(corners)
    angles = _widened(pairs.rest + np.array([turns.min(axis=0), turns.max(axis=0)]), 10.0)
    _meet(limits, pairs.angle[is_plain], angles[:, is_plain])
    least = np.hypot(np.clip(0.0, *real), np.clip(0.0, *imaginary)) / pairs.strength
    most = np.hypot(np.abs(real).max(axis=0), np.abs(imaginary).max(axis=0)) / pairs.strength
    of_box = far * np.sqrt(inverse)
    ratio = np.array([np.maximum(least, of_box[0]), np.minimum(most, of_box[1])]) * [[1 - _OUTWARDS], [1 + _OUTWARDS]]
    return np.where(usable, ratio, [[0.0], [np.inf]])


def _meet(limits: Floats, quantities: object, others: Floats) -> None:
    chosen = np.asarray(quantities)
    limits[0, chosen] = np.maximum(limits[0, chosen], others[0])
    limits[1, chosen] = np.minimum(limits[1, chosen], others[1])


def _widened(limits: Floats, size: Floats | float) -> Floats:
    return np.asarray(limits + _OUTWARDS * np.array([[-1.0], [1.0]]) * size)


def _product(first: Floats, second: Floats) -> Floats:
    corners = (first[:, None] * second).reshape(4, -1)
    return np.array([corners.min(axis=0), corners.max(axis=0)])


def _cosines(angles: Floats) -> Floats:
    """The least and the greatest cosine over each range."""
    ends, halves = np.cos(angles), angles / np.pi
    passes_even, passes_odd = (np.ceil((halves[0] - k) / 2) <= (halves[1] - k) / 2 for k in (0, 1))
    return np.array([np.where(passes_odd, -1.0, ends.min(axis=0)), np.where(passes_even, 1.0, ends.max(axis=0))])
