"""Impedance correction tables: a factor on a winding's impedance, by its ratio or by its phase shift."""

from dataclasses import dataclass

import numpy as np

from ropf.arrays import Complexes, Floats
from ropf.io.psse.records import Records

# PSS/E takes a table that reaches beyond these for one of angles.
_RATIOS = (0.5, 1.5)
# A smaller change of the impedance moves no voltage by 1e-6 p.u.
_SAME_FACTOR = 1e-6
# Every winding that uses a table goes through its points. Real tables have a few dozen at most.
_MOST_POINTS = 1000


@dataclass(frozen=True, eq=False)
class Correction:
    """Linear between its points, and constant beyond them."""

    points: Floats
    factors: Complexes

    @property
    def by_angle(self) -> bool:
        return bool(self.points[0] < _RATIOS[0] or self.points[-1] > _RATIOS[1])

    def at(self, ratio: float, angle_deg: float) -> complex:
        return complex(np.interp(angle_deg if self.by_angle else ratio, self.points, self.factors))

    def varies(self, low: float, high: float) -> bool:
        """Whether the factor changes between these ratios."""
        if self.by_angle:
            return False
        factors = np.interp(np.clip(self.points, low, high), self.points, self.factors)
        return bool(np.abs(factors - factors[0]).max() > _SAME_FACTOR)


def corrections(records: Records, used: set[int]) -> dict[int, Correction]:
    """The tables that are used, by their numbers. From version 34 the factors are complex."""
    width = 3 if records.version >= 34 else 2
    found, fault = {}, records.sections.source.fault
    for line, values in records.sections.corrections:
        if values[0] not in used:
            continue
        rows = np.append(values[1:], np.zeros(width + -len(values[1:]) % width)).reshape(-1, width)
        factors = rows[:, 1:] @ np.array([1, 1j])[: width - 1]
        count = int((factors == 0).argmax())
        if count == 0 or (np.diff(rows[:count, 0]) <= 0).any() or (factors[:count].real <= 0).any():
            raise fault(line, "impedance correction data: a table needs ascending points with positive factors")
        if count > _MOST_POINTS:
            raise fault(line, f"impedance correction data: the limit is {_MOST_POINTS:,} points in a table")
        found[int(values[0])] = Correction(rows[:count, 0], factors[:count])
    return found
