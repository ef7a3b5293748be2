"""Supplies the voltage limits that a source lacks."""

import math
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from ropf.errors import InputError, listing
from ropf.io.formats import ReadOptions
from ropf.network import Buses

DEFAULT_LIMITS = (0.9, 1.1)
# Limits above this are in kV or per cent.
_MOST_PER_UNIT = 10.0


def checked_limits(limits: Any) -> tuple[float, float]:
    """The option `voltage_limits` as a pair of floats."""
    pair = list(limits) if isinstance(limits, tuple | list) or np.ndim(limits) == 1 else []
    if len(pair) != 2 or not all(isinstance(value, Real) and not isinstance(value, bool) for value in pair):
        raise InputError(f"the voltage limits are two numbers, such as (0.95, 1.05), not {limits!r}")
    low, high = map(float, pair)
    if not (math.isfinite(low) and 0 <= low <= high and 0 < high <= _MOST_PER_UNIT):
        raise InputError(
            f"the voltage limits are in per unit with the lower one first, such as 0.95 and 1.05, not {low:g} and "
            f"{high:g}"
        )
    return low, high


def fill_voltage_limits(buses: Buses, options: ReadOptions) -> tuple[Buses, list[str]]:
    """The buses with the option's limits, or else the default, wherever `vmin` or `vmax` is NaN; and warnings.

    A limit that is supplied never crosses one that the source states.
    """
    missing = np.flatnonzero(np.isnan(buses.vmin) | np.isnan(buses.vmax))
    if not len(missing):
        unused = "the given voltage limits are not used: they serve buses that have none, and every bus has its own"
        return buses, [unused] if options.voltage_limits else []
    low, high = options.voltage_limits or DEFAULT_LIMITS
    vmin = np.where(np.isnan(buses.vmin), np.fmin(low, buses.vmax), buses.vmin)
    vmax = np.where(np.isnan(buses.vmax), np.fmax(high, buses.vmin), buses.vmax)
    names = [(buses.id and buses.id[k]) or buses.number[k] for k in missing.tolist()]
    where = "every bus" if len(missing) == len(buses) else listing("bus", names)
    taken = f"the given {low:g} to {high:g} p.u. is taken"
    if not options.voltage_limits:
        taken = f"the default of {low:g} to {high:g} p.u. is taken (set others with --voltage-limits LO:HI)"
    return replace(buses, vmin=vmin, vmax=vmax), [f"voltage limits are missing, so {taken} at {where}"]
