"""Shunts and tap changers in the Pyomo model.

A shunt that is off or on, and the only one that can be switched at its bus, has one binary variable. Every other
device has one for each of its positions.
"""

from typing import Any

import numpy as np

from ropf.arrays import Complexes, Floats, Ints
from ropf.export.components import Components, assign, pyomo
from ropf.problem.controls.names import NamedDevices
from ropf.problem.formulation import Formulation
from ropf.problem.lifted import Domain


class Devices:
    """`switches`, `banks` and `taps` are indices of controls."""

    def __init__(self, formulation: Formulation) -> None:
        problem = formulation.problem
        self._formulation, self._controls = formulation, problem.controls
        controls, is_bank, named = problem.controls, problem.controls.is_shunt, NamedDevices(problem, "the Pyomo model")
        is_alone = np.bincount(controls.bus, is_bank)[controls.bus] == 1
        is_switch = is_bank & is_alone & (controls.count == 2) & (controls.off == 0)
        self.switches, self.banks, self.taps = map(np.flatnonzero, (is_switch, is_bank & ~is_switch, ~is_bank))
        self._buses = problem.network.names("bus").of(controls.bus)
        self._keys, self._positions = [key[1:] for key in named.keys], named.position_names
        self._lines = named.lines

    def state(self, parts: Components, box: Domain) -> None:
        """Add the devices, and their part of the lifted vector. The model has its voltages already."""
        layout, model = self._formulation.layout, parts.model
        parts.constraints("define_w_on", {i: model.w_on[i] == model.on[i] * model.w[i] for i in model.on})
        model.on.domain = pyomo().Binary
        if len(self.banks):
            self._state_banks(parts)
        if len(self.taps):
            self._state_taps(parts, np.sqrt(box.upper[layout.inner]))
        if (budget := self._formulation.problem.budgets).counted.any():
            spent = [
                1 - on if was else on
                for on, was in zip(model.on.values(), budget.reference[self.switches], strict=True)
            ]
            for name, chosen in (("bank", self.banks), ("tap", self.taps)):
                flat = self._flat(chosen[budget.counted[chosen]])
                away = flat[self._controls.rank[flat] != budget.reference[self._controls.owner[flat]]]
                spent += [model.component(name)[key] for key in self._position_keys(away)]
            model.add_component(budget.each[0].kind, pyomo().Constraint(expr=sum(spent) <= budget.k))

    def load(self, model: Any, setting: Ints, v: Complexes) -> None:
        """Set the devices' variables for this setting and these voltages of the buses."""
        controls = self._controls
        chosen = controls.rank == setting[controls.owner]
        banks = self._flat(self.banks)
        assign(model, "bank", chosen[banks])
        assign(model, "w_bank", chosen[banks] * np.abs(v[controls.bus[controls.owner[banks]]]) ** 2)
        inverse = self._inverse_ratios()[controls.flat(setting)[self.taps]]
        assign(model, "tap", chosen[self._flat(self.taps)])
        assign(model, "inverse_ratio", inverse)
        assign(model, "vr_tap", inverse * v[controls.bus[self.taps]].real)
        assign(model, "vi_tap", inverse * v[controls.bus[self.taps]].imag)

    def _state_banks(self, parts: Components) -> None:
        controls, devices, model = self._controls, self._formulation.devices, parts.model
        flat = self._flat(self.banks)
        keys, chosen = self._position_keys(flat), self._choose(parts, "bank", self.banks)
        share = parts.variables("w_bank", keys, 0.0, self._formulation.upper[controls.bus[controls.owner[flat]]])
        parts.constraints("define_w_bank", {key: share[key] == chosen[key] * model.w[key[0]] for key in keys})
        # This follows from the others, but not in a solver's relaxation of them.
        whole = {self._keys[k]: self._weighted(share, k) == model.w[self._buses[k]] for k in self.banks}
        parts.constraints("share_w", whole)
        for device in np.flatnonzero(np.isin(devices.control, self.banks)).tolist():
            own, weights = devices.values.of_items(np.array([device])), np.zeros(len(controls.level))
            weights[own.flat] = own.values
            parts.lifted[int(devices.variable[device])] = self._weighted(share, own.control[0], weights)

    def _inverse_ratios(self) -> Floats:
        """Over the flat positions; zero for a shunt."""
        squares = np.concatenate([[], *((line.base + line.span * line.levels).real for line in self._lines)])
        return np.sqrt(squares * ~self._controls.is_shunt[self._controls.owner])

    def _state_taps(self, parts: Components, reach: Floats) -> None:
        controls, model = self._controls, parts.model
        rows, chosen = [self._keys[k][0] for k in self.taps], self._choose(parts, "tap", self.taps)
        values = self._inverse_ratios()
        least, most = (end[self.taps] for end in controls.extremes(values, np.ones(len(values), dtype=bool)))
        inverse, owners = parts.variables("inverse_ratio", rows, least, most), list(zip(rows, self.taps, strict=True))
        parts.constraints(
            "define_inverse_ratio", {b: inverse[b] == self._weighted(chosen, k, values) for b, k in owners}
        )
        vr, vi = (parts.variables(name, rows, -reach, reach) for name in ("vr_tap", "vi_tap"))
        for name, inner, outer in (("define_vr_tap", vr, model.vr), ("define_vi_tap", vi, model.vi)):
            parts.constraints(name, {b: inner[b] == inverse[b] * outer[self._buses[k]] for b, k in owners})
        parts.constraints("define_w_tap", {b: model.w_tap[b] == vr[b] ** 2 + vi[b] ** 2 for b in rows})
        layout, names = self._formulation.layout, self._formulation.problem.network.names("bus")
        far = dict(zip(rows, names.of(layout.pair_first[tap_pairs(self._formulation)]), strict=True))
        ur, ui = model.vr, model.vi
        parts.constraints(
            "define_wr_tap", {b: model.wr_tap[b] == ur[i] * vr[b] + ui[i] * vi[b] for b, i in far.items()}
        )
        parts.constraints(
            "define_wi_tap", {b: model.wi_tap[b] == ui[i] * vr[b] - ur[i] * vi[b] for b, i in far.items()}
        )

    def _choose(self, parts: Components, name: str, chosen: Ints) -> Any:
        """The binary variables of these controls' positions, of which each takes one."""
        family = parts.variables(name, self._position_keys(self._flat(chosen)), 0.0, 1.0)
        family.domain = pyomo().Binary
        keys = [key if len(key) > 1 else key[0] for key in self._keys]
        parts.constraints(f"one_{name}_position", {keys[k]: self._weighted(family, k) == 1 for k in chosen})
        return family

    def _weighted(self, family: Any, control: int | np.integer, weights: Floats | None = None) -> Any:
        """The sum over a control's positions. `weights` are over the flat positions."""
        flat = np.arange(*self._controls.start[control : control + 2])
        factors = [1.0] * len(flat) if weights is None else weights[flat].tolist()
        return sum(factor * family[key] for factor, key in zip(factors, self._position_keys(flat), strict=True))

    def _flat(self, chosen: Ints) -> Ints:
        return np.flatnonzero(np.isin(self._controls.owner, chosen))

    def _position_keys(self, flat: Ints) -> list[tuple[Any, ...]]:
        return [(*self._keys[self._controls.owner[p]], self._positions[p]) for p in flat]


def tap_pairs(formulation: Formulation) -> Ints:
    """For each tap changer, the layout's pair of its inner node with the bus at the branch's other end."""
    second = formulation.layout.pair_second
    pairs = np.flatnonzero(second >= formulation.layout.buses)
    return pairs[np.argsort(second[pairs])]
