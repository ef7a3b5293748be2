"""The capability curves of the columns Pc1 to Qc2max: the box of a unit's limits, cut by two straight lines."""

import numpy as np

from ropf.arrays import Bools, Floats
from ropf.io.matpower import columns as col
from ropf.network import CapabilityCurve

_COLUMNS = slice(col.PC1, col.QC2MAX + 1)


def curves(gen: Floats, base_mva: float) -> tuple[CapabilityCurve | None, ...]:
    """One entry for each row, or none at all if no row's lines cut its box."""
    usable = np.flatnonzero(is_stated(gen) & ~is_faulty(gen)).tolist()
    found = {row: _curve(gen[row] / base_mva) for row in usable}
    return tuple(map(found.get, range(len(gen)))) if any(found.values()) else ()


def is_stated(gen: Floats) -> Bools:
    if gen.shape[1] <= col.PC2:
        return np.zeros(len(gen), dtype=bool)
    return np.asarray(np.nan_to_num(gen[:, col.PC1]) != np.nan_to_num(gen[:, col.PC2]))


def is_faulty(gen: Floats) -> Bools:
    """Whether a row states a curve that lacks a number, or that leaves no reactive range at either of its outputs."""
    if gen.shape[1] <= col.QC2MAX:
        return is_stated(gen)
    closed = (gen[:, col.QC1MAX] <= gen[:, col.QC1MIN]) & (gen[:, col.QC2MAX] <= gen[:, col.QC2MIN])
    return np.asarray(is_stated(gen) & (closed | ~np.isfinite(gen[:, _COLUMNS]).all(axis=1)))


def _curve(unit: Floats) -> CapabilityCurve | None:
    p1, p2, low1, high1, low2, high2 = unit[_COLUMNS].tolist()
    pmin, pmax, qmin, qmax = unit[[col.PMIN, col.PMAX, col.QMIN, col.QMAX]].tolist()
    # Each line has a corner where it leaves the box.
    lines = ((low1, low2, qmin), (high1, high2, qmax))
    corners = [p1 + (limit - q1) * (p2 - p1) / (q2 - q1) for q1, q2, limit in lines if q1 != q2]
    p = np.unique([pmin, pmax, p1, p2, *corners])
    p = p[np.isfinite(p)]
    allowed = (p >= pmin) & (p <= pmax)
    share = (p - p1) / (p2 - p1)
    low, high = np.maximum(low1 + share * (low2 - low1), qmin), np.minimum(high1 + share * (high2 - high1), qmax)
    if (low[allowed] == qmin).all() and (high[allowed] == qmax).all():
        return None
    kept = allowed if allowed.sum() > 1 else slice(None)
    return CapabilityCurve(*(tuple(values[kept].tolist()) for values in (p, low, high)))
