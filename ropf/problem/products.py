"""The lifted variables that are products of two others, beside the entries of W."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ropf.arrays import Bools, Complexes, Floats, Ints
from ropf.problem.controls.controls import ByPosition
from ropf.problem.grid import joined
from ropf.problem.layout import NONE, Layout
from ropf.problem.lifted import Domain, Rows

# With a fixed factor, two planes of an envelope coincide. They are eased by this much, which leaves an interior.
_EASING = 1e-9


@dataclass(frozen=True, eq=False)
class Products:
    """x[variable] = x[factor]·x[other]."""

    variable: Ints
    factor: Ints
    other: Ints


@dataclass(frozen=True, eq=False)
class DeviceProducts:
    """x[variable] = x[factor]·W_ii at `bus`, where a control's position fixes the factor at one of its `values`.

    Each stands for an `admittance` to ground. A device has one whose factor `is_level`, and may have others.
    """

    variable: Ints
    factor: Ints
    bus: Ints
    admittance: Complexes
    is_level: Bools
    values: ByPosition

    @staticmethod
    def none() -> DeviceProducts:
        return DeviceProducts(NONE, NONE, NONE, np.zeros(0, complex), np.zeros(0, bool), ByPosition.none())

    def __len__(self) -> int:
        return len(self.variable)

    @property
    def control(self) -> Ints:
        return self.values.control

    def extended(self, more: DeviceProducts) -> DeviceProducts:
        return replace(joined([self, more]), values=joined([self.values, more.values]))

    def factors_in(self, x: Floats) -> Floats:
        """The factors that the products of a relaxed solution stand for."""
        return np.asarray(x[self.variable] / np.maximum(x[self.bus], 1e-12))


@dataclass(frozen=True, eq=False)
class Ratios:
    """For each inner node: its W_ii is (base + span·f) times that of its bus, with the factor f of this `device`."""

    device: Ints
    base: Floats
    span: Floats

    @staticmethod
    def none() -> Ratios:
        return Ratios(NONE, np.zeros(0), np.zeros(0))


class Envelope:
    """McCormick's four planes around each product; three for a square.

    If other rows make a product exact once its factor is fixed, `is_backed` loosens its planes then.
    """

    def __init__(self, layout: Layout, products: Products, *, is_backed: bool = False) -> None:
        self.products, self._layout, self._is_backed = products, layout, is_backed
        has_plane = np.ones((4, len(products.variable)), dtype=bool)
        has_plane[3] = products.factor != products.other
        self._plane, self._product = np.nonzero(has_plane)

    def __len__(self) -> int:
        return len(self._plane)

    def rows(self, box: Domain) -> Rows:
        """sign·(f − f₀)·(o − o₀) ≥ 0 at each corner (f₀, o₀) of the box."""
        variable, factor, other = (part[self._product] for part in vars(self.products).values())
        limits, plane = np.array([box.lower, box.upper]), self._plane
        at_factor, at_other = limits[plane % 2, factor], limits[np.array([0, 1, 1, 0])[plane], other]
        sign = np.where(plane < 2, 1.0, -1.0)
        matrix = self._layout.linear((sign, variable), (-sign * at_other, factor), (-sign * at_factor, other))
        easing = np.where(box.is_free(factor) | (not self._is_backed), _EASING, 1.0)
        return Rows.of(matrix, -sign * at_factor * at_other - easing)

    def looseness(self, x: Floats, duals: Floats) -> Floats:
        """For each product, its error at a relaxed solution times the multipliers of its planes."""
        variable, factor, other = vars(self.products).values()
        price = np.bincount(self._product, np.abs(duals), len(variable))
        return np.asarray(price * np.abs(x[variable] - x[factor] * x[other]))
