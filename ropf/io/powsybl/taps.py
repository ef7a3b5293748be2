"""Ratio tap changers, as ideal ratios at one end of their branch.

Each step of PowSyBl's has a ratio ρ at side 1, and changes the impedance z and the admittance y behind it. Three kinds
of step are exactly an ideal ratio:

    z and y constant         the ratio is at the from end
    z constant, y ∝ 1/ρ²     the same, with y at the terminal
    z ∝ ρ², y ∝ 1/ρ²         the ratio is at the to end
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ropf.arrays import Floats
from ropf.errors import InputError
from ropf.io.powsybl.library import SIDES, rows
from ropf.network.devices import MOST_POSITIONS

# Relative. It allows for steps that were rounded, and moves a voltage by a few millionths at most.
_SAME = 2e-5


@dataclass(frozen=True, eq=False)
class Steps:
    """`rho`, and the factors on r, x, g and b in the rows of `factors`, are relative to the present step."""

    numbers: tuple[int, ...]
    initial: int
    rho: Floats
    factors: Floats
    is_on_load: bool

    def placement(self, z: complex, y: complex) -> Literal["from", "terminal", "to"] | None:
        """Which of the three kinds these steps are, on a transformer with these present values."""
        if len(self.numbers) > MOST_POSITIONS:
            return None
        r, x, g, b = self.factors
        zs, ys = z.real * r + 1j * z.imag * x, y.real * g + 1j * y.imag * b

        def is_constant(values: Any, present: complex) -> bool:
            return bool((abs(values - present) <= _SAME * abs(present)).all())

        is_outside = is_constant(ys * self.rho**2, y)
        if is_constant(zs, z):
            return "from" if is_constant(ys, y) else "terminal" if is_outside else None
        return "to" if is_outside and is_constant(zs / self.rho**2, z) else None


def read_steps(grid: Any) -> dict[tuple[str, int], Steps]:
    """By transformer and winding. The winding is 0 in a transformer with two."""
    tables = defaultdict(list)
    for step in grid.get_ratio_tap_changer_steps().itertuples():
        tables[step.Index[0], SIDES.get(step.side, 0)].append((step.Index[1], step.rho, step.r, step.x, step.g, step.b))
    found = {}
    for changer in rows(grid, "ratio_tap_changers"):
        key = (changer.Index, SIDES.get(changer.side, 0))
        table = np.array(sorted(tables[key])).T
        if not (np.isfinite(table).all() and (table[1] > 0).all()):
            raise InputError(f"the tap changer of transformer {key[0]} has a step that is not a finite, positive ratio")
        numbers = tuple(range(changer.low_tap, changer.high_tap + 1))
        now, factors = numbers.index(changer.tap), 1 + table[2:] / 100
        with np.errstate(divide="ignore", invalid="ignore"):
            # A value that is zero at this step and not at another gives NaN in the end, which fits no kind.
            factors = np.where(factors == factors[:, [now]], 1.0, factors / factors[:, [now]])
        factors[~np.isfinite(factors)] = np.nan
        # UCTE does not say whether a changer moves under load. PowSyBl guesses that from its having a voltage target.
        is_on_load = changer.oltc or grid.source_format == "UCTE"
        found[key] = Steps(numbers, now, table[1] / table[1, now], factors, is_on_load)
    return found
