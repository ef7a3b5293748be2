"""Reactive limits that follow a capability curve.

A unit's output is its curve's first point plus an *increment* δ for each segment, and its limits are linear in those.
That is the hull of the curve. It is exact for a convex region; otherwise, and wherever a unit must be able to sit right
on its curve, a segment may begin only when the one before it is full.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Bools, Floats, Ints
from ropf.network import CapabilityCurve
from ropf.problem.disjunctions import Disjunctions, Side
from ropf.problem.lifted import OUTWARDS, Rows, gather, over_box, widened
from ropf.problem.model import LiftedModel, narrow

# A curve goes on this far beyond the limits of its unit, in per unit, so that a unit at a limit leaves an interior.
_OVERHANG = 1e-3
# An output this close to a limit, in per unit, may owe its value to it.
_NEAR = 1e-5
# A limit that is off by less is right within the tolerance of a point.
_DIFFERENT = 1e-7
# Slopes that differ by less are rounding.
_STRAIGHT = 1e-12


@dataclass(frozen=True, eq=False)
class ReactiveLimits:
    """For each unit, a variable that is at its own lower bound when the unit is at its limit, and one for the upper.

    That is the reactive output itself, unless the limit follows a curve.
    """

    bottom: Ints
    top: Ints


def add_curves(model: LiftedModel) -> ReactiveLimits:
    units, layout, carrier = model.units, model.layout, model.problem.carrier
    limits = ReactiveLimits(layout.qg.copy(), layout.qg.copy())
    curves = {k: _overhanging(curve) for k, curve in enumerate(units.curve) if curve is not None}
    if not curves:
        return limits
    curved, points = np.array(list(curves)), list(curves.values())
    unit = np.repeat(curved, [curve.shape[1] - 1 for curve in points])
    begin, change = np.hstack([curve[0, :-1] for curve in points]), np.hstack([np.diff(curve) for curve in points])
    width, p, first = change[0], layout.pg[unit], np.array([curve[:, 0] for curve in points]).T

    def filled(x: Floats) -> Floats:
        return np.clip(x[p] - begin, 0.0, width)

    increment = model.add_variables(
        "curve increment",
        *(units.bus[unit], 0.0, width),
        value=lambda _, x: filled(x),
        box=lambda lower, upper: (filled(lower - OUTWARDS), filled(upper + OUTWARDS)),
    )
    by_unit = gather(unit, len(units))[curved] @ layout.select(increment)
    model.add_rows("curve output", Rows.of(layout.select(layout.pg[curved]) - by_unit, first[0], first[0]))

    carriers = np.unique(carrier[curved])
    q, sums = layout.qg[carriers], gather(carrier[unit], len(units))[carriers]
    forms = [sums @ layout.linear((change[side] / width, increment)) for side in (1, 2)]
    constants = np.array([units.qmin, units.qmax])
    constants[:, curved] = first[1:]
    floor, ceiling = (np.bincount(carrier, constant, len(units))[carriers].astype(float) for constant in constants)
    # The curves imply the limits of these outputs; stating both would leave them degenerate.
    least, most = model.lower[q], model.upper[q]
    model.lower[q], model.upper[q] = -np.inf, np.inf
    model.implications.append(lambda lower, upper: narrow(lower, upper, q, least, most))
    for variables, form, constant, sign in zip(vars(limits).values(), forms, (floor, ceiling), (1, -1), strict=True):
        finite = np.flatnonzero(np.isfinite(constant))
        variables[carriers[finite]] = _add_distance(model, carriers[finite], form[finite], constant[finite], sign)

    is_convex = np.array([_is_convex(curve) for curve in points])
    is_ordered = np.isin(unit, curved[~is_convex]) | model.problem.regulates[unit]
    before = np.flatnonzero((unit[:-1] == unit[1:]) & is_ordered[1:])

    def matters(x: Floats) -> Bools:
        """Whether the increments' order changes a limit that the output is near."""
        found = np.zeros(len(units), dtype=bool)
        ordered = x.copy()
        ordered[increment] = filled(x)
        for form, constant, sign in zip(forms, (floor, ceiling), (1, -1), strict=True):
            relaxed, true = (widened(form, len(x)) @ vector for vector in (x, ordered))
            reserve = np.minimum(*(sign * (x[q] - constant - limit) for limit in (relaxed, true)))
            found[carriers] |= (np.abs(relaxed - true) > _DIFFERENT) & (reserve < _NEAR)
        return found[carrier[unit[before]]]

    sides = Side(increment[before], 1.0, width[before]), Side(increment[before + 1], -1.0, 0.0)
    model.add_disjunctions(Disjunctions.of(*sides, matters))
    return limits


def _add_distance(model: LiftedModel, carriers: Ints, form: sp.csr_array, constant: Floats, sign: int) -> Ints:
    """Variables for q − (form·x + constant), which have this sign."""
    layout = model.layout
    rows = layout.select(layout.qg[carriers]) - widened(form, layout.size)

    def box(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        least, most = over_box(rows, lower, upper)
        return least - constant - OUTWARDS, most - constant + OUTWARDS

    distance = model.add_variables(
        "distance from curve",
        model.units.bus[carriers],
        min(0.0, sign * np.inf),
        max(0.0, sign * np.inf),
        value=lambda _, x: rows @ x[: rows.shape[1]] - constant,
        box=box,
        start=lambda x, _: np.full(len(carriers), 0.1 * sign),
    )
    model.add_rows("curve limit", Rows.of(widened(rows, layout.size) - layout.select(distance), constant, constant))
    return distance


def _overhanging(curve: CapabilityCurve) -> Floats:
    """Rows of p, qmin and qmax, with the first and the last segment a little longer."""
    points = np.array([curve.p, curve.qmin, curve.qmax])
    steps = np.diff(points)
    points[:, 0] -= _OVERHANG * steps[:, 0] / steps[0, 0]
    points[:, -1] += _OVERHANG * steps[:, -1] / steps[0, -1]
    return points


def _is_convex(points: Floats) -> bool:
    lower, upper = np.diff(np.diff(points[1:]) / np.diff(points[0]))
    return bool((lower >= -_STRAIGHT).all() and (upper <= _STRAIGHT).all())
