"""Puts a device's values in order along a line: value = base + span·(level + j·skew).

The skew is zero unless the values are complex and do not lie on one line.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ropf.arrays import Floats

# A smaller skew is the rounding of values that were meant to lie on a line.
_STRAIGHT = 1e-13
# Levels must differ by this much to be told apart after they are offset by their control's number.
_DISTINCT = 1e-9
# Values closer than this share of their range differ by rounding alone.
_ALIKE = 1e-8


@dataclass(frozen=True, eq=False)
class Line:
    """`positions` has the place among the device's own values of each rank, and `initial` is a rank."""

    base: complex
    span: complex
    initial: int
    positions: list[int]
    levels: Floats
    skews: Floats

    def part(self, first: int, last: int) -> "Line":
        """These ranks alone, of a line without skew."""
        levels = self.levels[first : last + 1]
        width = levels[-1] - levels[0]
        positions, levels, base = self.positions[first : last + 1], levels - levels[0], self.levels[first] * self.span
        return Line(self.base + base, self.span * width, self.initial - first, positions, levels / width, 0 * levels)

    def reversed(self) -> "Line":
        """The same from its other end."""
        initial, levels = len(self.positions) - 1 - self.initial, 1 - self.levels[::-1]
        return Line(self.base + self.span, -self.span, initial, self.positions[::-1], levels, 0 * levels)


@lru_cache(maxsize=4096)
def line_through(values: Sequence[complex], initial: int) -> Line:
    """Values that are alike count once."""
    every, positions = np.array(values, dtype=complex), list[int]()
    apart = _ALIKE * np.abs(every - every[0]).max()
    for position in sorted(range(len(values)), key=lambda k: (k != initial, values[k] != 0)):
        if (np.abs(every[positions] - every[position]) > apart).all():
            positions.append(position)
    positions.sort()
    points = every[positions]
    if len(points) == 2:
        return Line(points[0], points[1] - points[0], positions.index(initial), positions, np.arange(2.0), np.zeros(2))
    one = np.abs(points - points[0]).argmax()
    low, high = sorted((one, np.abs(points - points[one]).argmax()))
    # Where two values have one level, a slightly turned line tells them apart.
    for turn in np.exp(0.1j * np.arange(8)):
        along = (points - points[low]) / ((points[high] - points[low]) * turn)
        order = np.argsort(along.real, kind="stable")
        if np.diff(along.real[order]).min() > _DISTINCT:
            break
    along, width = along[order] - along[order[0]], np.ptp(along.real)
    ranked, span = [positions[k] for k in order], (points[high] - points[low]) * turn * width
    skews = along.imag / width if np.abs(along.imag).max() > _STRAIGHT else np.zeros(len(along))
    return Line(points[order[0]], span, ranked.index(initial), ranked, np.append(along.real[:-1] / width, 1.0), skews)
