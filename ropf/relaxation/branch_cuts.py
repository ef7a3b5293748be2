"""Cuts on single branches. `docs/cuts.md` derives them. Their pattern is the same for every box."""

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.problem.domain import Domain
from ropf.problem.lifted import Rows, combine, parts, scaled
from ropf.relaxation.program import SdpModel


class CurrentCuts:
    """At a branch end with an apparent-power limit r, |I|² ≤ r²/w, which lies below its secant in w."""

    def __init__(self, model: SdpModel, buses: Ints) -> None:
        formulation, ends = model.formulation, model.formulation.ends
        limited = np.isfinite(ends.rate) & np.isin(ends.bus, buses) & (formulation.problem.flow_limit == "mva")
        limited &= ends.terminal == 0
        self._bus = ends.near[limited]
        current = scaled(1.0 / ends.rate[limited] ** 2, ends.current_squared(formulation.layout)[limited])
        self._current, self._w = (current @ model.lift).tocoo(), model.select(model.column[self._bus]).tocoo()

    def rows(self, box: Domain) -> Rows:
        low, high = box.lower[self._bus], box.upper[self._bus]
        return Rows.of(combine((low * high, self._current), (np.ones(len(low)), self._w)), upper=low + high)


class AngleCuts:
    """With an angle difference within δ of φ, Re(W_ij·e^(−iφ)) ≥ cos δ·v_i·v_j.

    The product is concave in (W_ii, W_jj), so it lies above the two planes through the corners of their box.
    """

    def __init__(self, model: SdpModel, buses: Ints) -> None:
        angles, layout = model.formulation.angles, model.formulation.layout
        chosen = (angles.upper - angles.lower < np.pi) & np.isin(
            layout.bus_of[[angles.first, angles.second]], buses
        ).any(axis=0)
        self._ends, lower, upper = (
            (angles.first[chosen], angles.second[chosen]),
            angles.lower[chosen],
            angles.upper[chosen],
        )
        self._cosine = np.cos(0.5 * (upper - lower))
        turned = parts(scaled(np.exp(-0.5j * (lower + upper)), layout.entries(*self._ends)))[0]
        self._turned = (turned @ model.lift).tocoo()
        self._w = [model.select(model.column[end]).tocoo() for end in self._ends]

    def rows(self, box: Domain) -> Rows:
        low, high = (np.sqrt([limit[end] for end in self._ends]) for limit in (box.lower, box.upper))
        planes = []
        for on_first, on_second, constant in voltage_planes(low, high):
            terms = (-self._cosine * on_first, self._w[0]), (-self._cosine * on_second, self._w[1])
            planes.append(Rows.of(combine((np.ones(len(constant)), self._turned), *terms), self._cosine * constant))
        return Rows.stack(*planes)


def voltage_planes(low: Floats, high: Floats) -> list[tuple[Floats, Floats, Floats]]:
    """Two planes below v_i·v_j, given a row of limits for each: their slopes in W_ii and W_jj, and their constants."""
    planes = []
    for corner in (low, high):
        # v_i·v_j ≥ c_j·v_i + c_i·v_j − c_i·c_j at a corner c, and each v ≥ (w + low·high)/(low + high).
        slope = corner[::-1] / (low + high)
        planes.append((slope[0], slope[1], (slope * low * high).sum(axis=0) - corner.prod(axis=0)))
    return planes
