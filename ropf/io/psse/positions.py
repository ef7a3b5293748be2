"""Numbers the positions of devices, and keeps their total within a limit."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from ropf.errors import InputError

# One short line can ask for a thousand positions, so the size of a file does not limit their memory.
_MOST_IN_ALL = 5_000_000

# A device's settings, the index of the present one, and their numbers.
Positions = tuple[tuple[Any, ...], int, tuple[float, ...]]


def shared(make: Callable[..., Positions], what: str) -> Callable[..., Positions]:
    """`make`, run once for all the devices with the same data."""
    total = 0

    @cache
    def counted(*data: Any) -> Positions:
        nonlocal total
        positions = make(*data)
        total += len(positions[0])
        if total > _MOST_IN_ALL:
            raise InputError(f"the {what} have more than the limit of {_MOST_IN_ALL:,} positions in all")
        return positions

    return counted


def numbered(values: tuple[float, ...], settings: tuple[float, ...], first: int) -> tuple[float, ...]:
    """Each setting's number, if the ascending values count from `first`. One off the steps gets a fraction."""
    count = len(values)
    if len(settings) == count:
        return tuple(range(first, first + count))
    places = np.interp(settings, values, np.arange(count), left=-0.5, right=count - 0.5) + first
    return tuple(int(x) if x % 1 == 0 else round(x, 3) if round(x, 3) % 1 else x for x in places.tolist())
