"""Reads the rows of `gencost`."""

import math
from itertools import pairwise

from ropf.arrays import Ints
from ropf.errors import InputError
from ropf.io.matpower import columns as col
from ropf.io.matpower.tables import CaseTables
from ropf.network import Cost, PiecewiseLinear, Polynomial


def unit_costs(tables: CaseTables, rows: Ints) -> tuple[tuple[Cost, ...] | None, tuple[Cost, ...] | None]:
    """The active and the reactive costs of the units in these zero-based rows of `gen`."""
    gencost, units = tables.gencost, len(tables.gen)
    if gencost is None or gencost.size == 0:
        return None, None
    if gencost.ndim != 2 or gencost.shape[1] < col.COST:
        raise InputError("gencost needs the columns model, startup, shutdown and n, and then the costs")
    if len(gencost) not in (units, 2 * units):
        raise InputError(
            f"gencost has {len(gencost)} rows but gen has {units}: "
            "it needs one row for each unit, or two with reactive costs"
        )

    def costs(selected: Ints) -> tuple[Cost, ...]:
        return tuple(_cost(gencost[row].tolist(), row + 1, tables.base_mva) for row in selected)

    return costs(rows), costs(rows + units) if len(gencost) > units else None


def _cost(entries: list[float], row: int, base_mva: float) -> Cost:
    model, count, data = entries[col.MODEL], entries[col.NCOST], entries[col.COST :]
    where = f"gencost row {row}"
    if model not in (col.PW_LINEAR, col.POLYNOMIAL):
        raise InputError(f"{where}: model is {model:g}, not 1 (piecewise linear) or 2 (polynomial)")
    if count < 0 or not float(count).is_integer():
        raise InputError(f"{where}: n is {count:g}, which is not a count")
    needed = int(count) * (2 if model == col.PW_LINEAR else 1)
    if needed > len(data):
        raise InputError(f"{where}: n is {count:g}, but only {len(data)} numbers follow it")
    data = [value + 0.0 for value in data[:needed]]  # −0.0 becomes 0.0
    if not all(map(math.isfinite, data)):
        raise InputError(f"{where}: a cost is NaN or infinite")
    if model == col.POLYNOMIAL:
        return _polynomial(data, base_mva, where)
    output = tuple(power / base_mva for power in data[0::2])
    if len(output) < 2 or any(left >= right for left, right in pairwise(output)):
        raise InputError(f"{where}: a piecewise-linear cost needs two or more points of increasing output")
    return PiecewiseLinear(output, tuple(data[1::2]))


def _polynomial(descending: list[float], base_mva: float, where: str) -> Polynomial:
    ascending = descending[::-1]
    while ascending and ascending[-1] == 0:
        ascending.pop()
    coefficients, scale = [], 1.0
    for coefficient in ascending:
        coefficients.append(coefficient * scale)
        scale *= base_mva
    if not all(map(math.isfinite, coefficients)):
        raise InputError(f"{where}: a coefficient overflows in per unit")
    return Polynomial(tuple(coefficients))
