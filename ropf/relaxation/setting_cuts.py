"""Certified lower bounds on a problem's objective that are sums over its controls' positions.

The relaxation is solved over all settings, with rows that tie each device to one of them: ξ = f·W_ii for a product ξ
whose factor is f there, and u = f for a level without any product. At another position, whose factor is f′, such a row
is off by (f′ − f)·W_ii, and its multiplier prices that. The result is a tangent at the setting, as in Benders's method.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.problem.controls.controls import Controls
from ropf.problem.domain import open_positions
from ropf.problem.formulation import Formulation
from ropf.problem.lifted import Domain, Rows
from ropf.relaxation.model.positions import position_terms
from ropf.relaxation.sdp import Sdp

# A tie lies this share of the way towards the middle of its range, where the relaxation has an interior.
_INSIDE = 1e-3
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class SettingCut:
    """Every point costs at least `constant` plus the `terms` of its setting's flat positions."""

    constant: float
    terms: Floats

    def at(self, controls: Controls, setting: Ints | None) -> float:
        """Without a setting, where it is least."""
        if setting is None:
            return self.constant + float(controls.extremes(self.terms, np.isfinite(self.terms))[0].sum())
        return self.constant + float(self.terms[controls.flat(setting)].sum())

    def below(self, other: "SettingCut", controls: Controls) -> "SettingCut":
        """The same, lowered until it is nowhere above the other. It then holds wherever either does."""
        if math.inf in (self.constant, other.constant):
            return other if self.constant == math.inf else self
        excess = controls.extremes(self.terms - other.terms, np.ones(len(self.terms), dtype=bool))[1]
        lowered = other.constant - excess.sum() - _ROUNDING * (abs(other.constant) + np.abs(excess).sum())
        return replace(self, constant=min(self.constant, float(lowered)))


def setting_cut(
    sdp: Sdp,
    domain: Domain,
    setting: Ints | None,
    *,
    tolerance: float,
    cutoff: float,
    deadline: float,
    stop: Callable[[float], bool],
) -> tuple[SettingCut, Floats]:
    """For the points of a domain, with the lifted solution. Without a setting, where the relaxation is least."""
    formulation = sdp.model.formulation
    ties = None if setting is None or not len(setting) else _Ties(formulation, domain, setting)
    program = sdp.program(domain, more=ties.rows if ties else None)
    found = sdp.solver.solve(program, deadline, tolerance=tolerance, cutoff=cutoff, stop=stop)
    x, none = sdp.model.lifted(found.x, domain), np.zeros(len(formulation.problem.controls.owner))
    if not (math.isfinite(found.bound) and len(none)):
        # That the tied rows have no solution says nothing of the other settings.
        return SettingCut(-math.inf if ties else found.bound, none), x
    constant, terms = position_terms(sdp.model, program, domain, found)
    if ties:
        last = len(found.row_duals) - sdp.model.closing_rows
        terms = terms + ties.terms(found.row_duals[last - len(ties.rows) : last])
    is_open = open_positions(formulation, domain)
    if not (math.isfinite(constant) and np.isfinite(terms[is_open]).all()):
        return SettingCut(-math.inf, none), x
    # A position that the domain excludes may have any term.
    return SettingCut(constant, np.where(is_open, terms, terms[is_open].max())), x


class _Ties:
    """A control that the domain fixes needs none."""

    def __init__(self, formulation: Formulation, domain: Domain, setting: Ints) -> None:
        layout, devices, controls = formulation.layout, formulation.devices, formulation.problem.controls
        is_free = domain.is_free(layout.u)
        tied = np.flatnonzero(is_free[devices.control])
        self._values, self._controls, bus = devices.values.of_items(tied), controls, devices.bus[tied]
        self._bare = np.setdiff1d(np.flatnonzero(is_free), devices.control)
        self._squares = np.array([domain.lower[bus], domain.upper[bus]])
        middle = np.bincount(self._values.item, self._values.values, len(tied)) / self._values.count
        self._factor = (1 - _INSIDE) * self._values.at(setting) + _INSIDE * middle
        self._level = (1 - _INSIDE) * controls.levels(setting) + _INSIDE * 0.5
        products = Rows.of(layout.linear((1.0, devices.variable[tied]), (-self._factor, bus)), 0.0, 0.0)
        levels = Rows.of(layout.linear((1.0, layout.u[self._bare])), *[self._level[self._bare]] * 2)
        self.rows = Rows.stack(products, levels)

    def terms(self, duals: Floats) -> Floats:
        """For each flat position, the least that the rows' multipliers times their residuals can be."""
        values, controls, price = self._values, self._controls, np.zeros(len(self._controls))
        duals = np.nan_to_num(duals, nan=0.0, posinf=0.0, neginf=0.0)
        slope = duals[values.item] * (values.values - self._factor[values.item])
        least = (slope * self._squares[:, values.item]).min(axis=0) - _ROUNDING * np.abs(duals[values.item])
        price[self._bare] = duals[len(self._factor) :]
        own = price[controls.owner] * (controls.level - self._level[controls.owner])
        return np.asarray(np.bincount(values.flat, least, len(own)) + own - _ROUNDING * np.abs(price[controls.owner]))
