"""What a caller of `ropf.Relaxation` may fix, and the tables that tell it what fixing would prove."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ropf.errors import InputError
from ropf.network import TapChanger
from ropf.problem.controls.banks import banks_at, switched
from ropf.problem.controls.names import NamedDevices
from ropf.problem.domain import confine
from ropf.problem.formulation import Formulation
from ropf.problem.lifted import Domain
from ropf.relaxation.node_bound import NodeBound
from ropf.results.table import Table

# By bus: on or off. By device: one position, or the first and the last of a range.
Fixed = Mapping[Any, bool | float | Sequence[float]]


class Fixings:
    """Translates between a caller's names and the controls with their ranks."""

    def __init__(self, formulation: Formulation) -> None:
        self._formulation, self._problem = formulation, formulation.problem
        self._named = NamedDevices(self._problem, "a Relaxation")
        self._keys, self._names = self._named.keys, self._named.position_names
        self._control = {key: k for k, key in enumerate(self._keys)}

    def narrow(self, domain: Domain, fixed: Fixed) -> Domain:
        ranges = self._states({bus: on for bus, on in fixed.items() if not isinstance(bus, tuple)})
        for key in (key for key in fixed if isinstance(key, tuple)):
            if key not in self._control:
                example = f", such as {self._keys[-1]}" if self._keys else ""
                raise InputError(f"{key} is not one of the devices that can move{example}")
            if (control := self._control[key]) in ranges:
                raise InputError(f"{key} is fixed twice: by its bus too")
            ranges[control] = self._ranks(control, fixed[key])
        first, last = np.array(list(ranges.values()), dtype=np.int64).reshape(-1, 2).T
        return confine(self._formulation, domain, np.array(list(ranges), dtype=np.int64), first, last)

    def tables(self, relaxed: NodeBound) -> dict[str, Table]:
        """`shunts`, `taps` and `positions`."""
        problem, levels = self._problem, relaxed.x[self._formulation.layout.u]
        controls, banks = problem.controls, self._named.banks
        off = controls.rank == controls.off[controls.owner]
        if_off, if_on = (controls.extremes(relaxed.position_bounds, where)[0].tolist() for where in (off, ~off))
        nearest = controls.flat(controls.nearest(np.nan_to_num(levels)))
        common = [{"device": key, "position": self._names[p]} for key, p in zip(self._keys, nearest, strict=True)]
        ratios = (1 / self._formulation.inverse_ratios(relaxed.x)).tolist()
        shunts = (
            {"bus": key[1], "value": float(levels[k]), "bound_if_off": if_off[k], "bound_if_on": if_on[k], **common[k]}
            for k, key in enumerate(self._keys[:banks])
        )
        taps = ({"branch": self._keys[k][1], "ratio": ratio, **common[k]} for k, ratio in enumerate(ratios, banks))
        devices, base = self._named.records, problem.network.base_mva
        values = [d.ratios if isinstance(d, TapChanger) else [y.imag * base for y in d.admittances] for d in devices]
        positions = (
            {"device": self._keys[k], "position": name, "setting": float(values[k][p]), "bound": bound}
            for k, p, name, bound in zip(
                controls.owner, self._named.position, self._names, relaxed.position_bounds.tolist(), strict=True
            )
        )
        return {"shunts": Table(shunts), "taps": Table(taps), "positions": Table(positions)}

    def _states(self, states: Mapping[Any, Any]) -> dict[int, tuple[int, int]]:
        problem, network, controls = self._problem, self._problem.network, self._problem.controls
        groups = banks_at(network, list(states), "the fixed shunts")
        listed = [k for group in groups for k in group]
        if not problem.shunts.switchable[listed].all() or any(on not in (True, False) for on in states.values()):
            raise InputError("only switchable shunts can be fixed, and by their bus only to true or false")
        for (bus, on), group in zip(states.items(), groups, strict=True):
            # One position would not cover all that is left beside off, and a search would lose the others.
            if on and sum(len(set(network.banks[k].admittances) - {0}) for k in group) > 1:
                key = self._keys[np.searchsorted(problem.shunts.movable, group[0])]
                raise InputError(f"bus {bus} can be on in several ways: fix the position of a device, such as {key}")
        banks, taps = problem.positions(controls.initial)
        setting = problem.setting(switched(network, banks, states, "the fixed state"), taps)
        return {k: (setting[k], setting[k]) for k in np.searchsorted(problem.shunts.movable, listed).tolist()}

    def _ranks(self, control: int, wanted: Any) -> tuple[int, int]:
        names = self._names[slice(*self._problem.controls.start[control : control + 2])]
        ends = list(wanted) if isinstance(wanted, Sequence | np.ndarray) else [wanted] * 2
        if len(ends) != 2 or any(isinstance(end, bool | np.bool_) or end not in names for end in ends):
            raise InputError(
                f"{self._keys[control]} takes one of its positions, from {names[0]} to {names[-1]}, "
                f"or a pair of them, not {wanted!r}"
            )
        return min(map(names.index, ends)), max(map(names.index, ends))
