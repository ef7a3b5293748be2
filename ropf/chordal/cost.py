"""Estimates of an interior-point solver's time per iteration on a clique tree."""

import math
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, Protocol

import numpy as np

from ropf.arrays import Floats
from ropf.chordal.tree import CliqueTree
from ropf.errors import InputError


class CostModel(Protocol):
    """Anything that can put a time on a clique tree."""

    def seconds(self, tree: CliqueTree) -> float:
        """The estimated time of one iteration."""


@dataclass(frozen=True)
class FrontCost:
    """The time of a solver that factors its Newton system by fronts, on the clique tree itself.

    A clique of c vertices with a separator of s has a front of n = c² + 2c rows, of which m = s² + 2s pass
    to its parent. Each coefficient is in seconds.

    Attributes:
        per_flop: For each of the (n³ − m³)/3 operations that factor a front.
        per_entry: For each of the n²/2 entries that are assembled.
        per_factor_entry: For each of the (n² − m²)/2 entries that the triangular solves read.
        per_cube: For each unit of c³, the dense algebra on the clique's own block.
        per_clique: For each clique, whatever its size.
    """

    per_flop: float = 2e-11
    per_entry: float = 1.5e-9
    per_factor_entry: float = 4e-9
    per_cube: float = 3e-8
    per_clique: float = 1.5e-6

    def __post_init__(self) -> None:
        _check_coefficients(self)

    def flops(self, tree: CliqueTree) -> float:
        """The floating-point operations of one factorisation."""
        return float(np.sum(_front_rows(tree.sizes) ** 3 - _front_rows(tree.separator_sizes) ** 3) / 3)

    def seconds(self, tree: CliqueTree) -> float:
        """The estimated time of one iteration."""
        largest = int(tree.sizes.max(initial=0))
        clique, separator = self.tables(largest)
        return float(clique[tree.sizes].sum() - separator[tree.separator_sizes].sum())

    def tables(self, largest: int) -> tuple[Floats, Floats]:
        """Two tables by size, up to `largest`: a clique costs the first at c less the second at s."""
        size = np.arange(largest + 1.0)
        rows = _front_rows(size)
        factor = self.per_flop * rows**3 / 3 + self.per_factor_entry * rows**2 / 2
        return factor + self.per_entry * rows**2 / 2 + self.per_cube * size**3 + self.per_clique, factor


@dataclass(frozen=True)
class LinkCost:
    """The time α Σc³ + β (rows + links)³ of a solver that ties separate blocks together by equalities.

    Attributes:
        alpha: Seconds for each unit of c³, over cliques of c vertices.
        beta: Seconds for each unit of the cubed number of constraints.
        rows: The number of constraints other than the links.
    """

    alpha: float
    beta: float
    rows: int

    def __post_init__(self) -> None:
        _check_coefficients(self)

    def seconds(self, tree: CliqueTree) -> float:
        """The estimated time of one iteration."""
        cubes = np.sum(tree.sizes.astype(float) ** 3)
        return float(self.alpha * cubes + self.beta * float(self.rows + tree.links) ** 3)

    def tables(self, largest: int, links: int) -> tuple[Floats, Floats]:
        """As `FrontCost.tables`, up to a constant and to first order about this number of links."""
        size = np.arange(largest + 1.0)
        per_link = 3 * self.beta * float(self.rows + links) ** 2
        return self.alpha * size**3, -per_link * size * (2 * size + 1)


def _front_rows(size: Any) -> Floats:
    return size * (size + 2.0)


def _check_coefficients(model: FrontCost | LinkCost) -> None:
    for field in fields(model):
        value = getattr(model, field.name)
        if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
            name = f"{type(model).__name__}.{field.name}"
            raise InputError(f"{name} must be a finite number that is not negative, not {value!r}")
