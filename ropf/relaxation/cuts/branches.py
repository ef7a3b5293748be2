"""Cuts on single branches. `docs/method/cuts.md` derives them. Their pattern is the same for every box."""

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.problem.lifted import Domain, Rows, combine, parts, scaled
from ropf.relaxation.model.program import SdpModel


class CurrentCuts:
    """At a branch end with an apparent-power limit r, |I|² ≤ r²/w, which lies below its secant in w."""

    def __init__(self, model: SdpModel, buses: Ints) -> None:
        formulation, ends = model.formulation, model.formulation.ends
        limited = np.isfinite(ends.rate) & np.isin(ends.bus, buses) & (formulation.problem.flow_limit == "mva")
        limited &= ends.terminal == 0
        self._formulation, self._limited, self._bus = formulation, limited, ends.near[limited]
        current = scaled(1.0 / ends.rate[limited] ** 2, ends.current_squared(formulation.layout)[limited])
        self._current, self._w = (current @ model.lift).tocoo(), model.select(model.column[self._bus]).tocoo()

    def rows(self, box: Domain) -> Rows:
        low, high = box.lower[self._bus], box.upper[self._bus]
        return Rows.of(combine((low * high, self._current), (np.ones(len(low)), self._w)), upper=low + high)

    def __len__(self) -> int:
        return len(self._bus)

    def multipliers(self, duals: Floats, x: Floats) -> Floats:
        """For each pair, what these cuts say that a unit of its squared current is worth to its flow cuts.

        Those allow 2r² − |S|² over the square that the rating gives, where these allow only r² − |S|².
        """
        ends, pairs, limited = self._formulation.ends, self._formulation.pairs, self._limited
        near, far, rate = ends.near[limited], ends.far[limited], ends.rate[limited]
        joins, values = near != far, pairs.values(x)
        pair = self._formulation.layout.pair_of(near[joins], far[joins])
        price = np.abs(duals[joins]) * (np.abs(ends.mutual[limited]) / rate)[joins] ** 2 / pairs.strength[pair] ** 2
        flow = np.hypot(values[pairs.p], values[pairs.q]) / ends.rate[pairs.end]
        room = np.maximum(1 - flow**2, 0.0)
        return np.asarray(np.bincount(pair, price, len(pairs)) * room / (1 + room))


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
        self._formulation = model.formulation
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

    def __len__(self) -> int:
        return 2 * len(self._cosine)

    def multipliers(self, duals: Floats) -> Floats:
        """For each pair, what these cuts say that a unit of its squared current is worth."""
        pairs, (first, second) = self._formulation.pairs, self._ends
        joins, sizes = first != second, np.abs(duals).reshape(2, -1).sum(axis=0)
        pair = self._formulation.layout.pair_of(first[joins], second[joins])
        return np.asarray(np.bincount(pair, sizes[joins], len(pairs)) / (2 * pairs.strength**2))


def voltage_planes(low: Floats, high: Floats) -> list[tuple[Floats, Floats, Floats]]:
    """Two planes below v_i·v_j, given a row of limits for each: their slopes in W_ii and W_jj, and their constants."""
    planes = []
    for corner in (low, high):
        # v_i·v_j ≥ c_j·v_i + c_i·v_j − c_i·c_j at a corner c, and each v ≥ (w + low·high)/(low + high).
        slope = corner[::-1] / (low + high)
        planes.append((slope[0], slope[1], (slope * low * high).sum(axis=0) - corner.prod(axis=0)))
    return planes
