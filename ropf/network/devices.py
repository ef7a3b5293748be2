"""Shunt banks, tap changers and DC links.

A bank or a tap changer has a list of positions, and `initial` indexes the present one. `steps` has the source's own
number for each position. `element` is whatever its reader needs to find the device again, and None for one that the
source does not declare. `price` is that of one move, if the device has its own.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ropf.errors import InputError

# Real tap changers have up to about 40 positions, and real banks fewer. Far more is a slip in a step's size.
MOST_POSITIONS = 1000
# A present setting within this share of a step is that step, written with few decimals.
_SAME_POSITION = 1e-3
# So is one within this share of its own size.
_SAME_VALUE = 1e-6


@dataclass(frozen=True)
class Bank:
    """A shunt at the bus of this index, with one admittance g + jb for each position."""

    bus: int
    admittances: tuple[complex, ...]
    initial: int
    steps: tuple[float, ...]
    id: str = ""
    element: Hashable = None
    name: str = ""
    price: float | None = None

    @staticmethod
    def on_or_off(bus: int, admittance: complex, element: Hashable = None) -> "Bank":
        """A shunt that is on."""
        return Bank(bus, (0j, admittance), 1, (0, 1), element=element)


@dataclass(frozen=True)
class TapChanger:
    """Sets `tap` or `to_tap` of the branch of this index."""

    branch: int
    side: Literal["from", "to"]
    ratios: tuple[float, ...]
    initial: int
    steps: tuple[float, ...]
    element: Hashable = None
    price: float | None = None


@dataclass(frozen=True)
class Link:
    """A DC line that takes p from one bus and gives p − (loss + loss_rate·p) to the other. `p` is its schedule.

    Each converter injects reactive power within its range; `q` is the state in the source. Pairs are (from, to).
    A converter that regulates has a `regulated_bus` and a `set_point`, as a generator does.
    """

    row: int
    buses: tuple[int, int]
    p: float
    pmin: float
    pmax: float
    loss: float
    loss_rate: float
    q: tuple[float, float]
    qmin: tuple[float, float]
    qmax: tuple[float, float]
    id: str = ""
    element: Hashable = None
    name: str = ""
    regulated_bus: tuple[int, int] = (-1, -1)
    set_point: tuple[float, float] = (np.nan, np.nan)


def ladder(low: float, high: float, step: float) -> list[float]:
    """The values from `low` upwards in equal steps, as far as `high`."""
    if not np.isfinite([low, high, step]).all():
        raise InputError("its low end, high end and step must be finite")
    if step <= 0:
        raise InputError(f"its step is {step:g}, and must be above zero")
    if low > high:
        raise InputError(f"its range is the wrong way round: {low:g} is above {high:g}")
    count = (high - low) / step + 1 + _SAME_POSITION
    if count >= MOST_POSITIONS + 1:
        raise InputError(f"it has {np.floor(count):.6g} positions, and the limit is {MOST_POSITIONS:,}")
    # Twelve digits remove the noise of the product, so that 0.9 + 8 · 0.0125 is 1.
    values = [float(f"{low + k * step:.12g}") for k in range(int(count))]
    return [0.0 if abs(value) < 1e-9 * step else value for value in values]


def with_present(values: Sequence[float], present: float) -> tuple[tuple[float, ...], int]:
    """Ascending values with the present setting among them, and its place. It replaces a value that it rounds to."""
    ordered = np.array(values, dtype=float)
    step = np.diff(ordered).min() if len(ordered) > 1 else 0.0
    others = ordered[np.abs(ordered - present) > max(_SAME_POSITION * step, _SAME_VALUE * abs(present))].tolist()
    place = sum(value < present for value in others)
    return (*others[:place], float(present), *others[place:]), place
