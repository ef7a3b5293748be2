"""A problem: states of a grid, the controls that they share, budgets on those, and an objective."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, TypeVar

import numpy as np

from ropf.arrays import Bools, Floats, Ints, offsets
from ropf.errors import InputError
from ropf.network import Network, Source
from ropf.options.table import FlowLimit, Model, Objective
from ropf.problem.controls.banks import ShuntBanks
from ropf.problem.controls.budgets import Budgets
from ropf.problem.controls.controls import Controls
from ropf.problem.controls.kind import Action, Kind
from ropf.problem.controls.set_points import SetPoints
from ropf.problem.controls.taps import TapChangers
from ropf.problem.grid import Grid, Place, joined, side_by_side
from ropf.problem.lifted import OperatingPoint
from ropf.problem.outages import Outages
from ropf.problem.rules import OperatorRules
from ropf.problem.states import GridState
from ropf.problem.units import Units

# Under soft limits, voltages still stay between these, in per unit. Below lie the collapsed solutions of a power flow.
WIDEST_VOLTAGES = (0.5, 1.5)
# Until some point shows how much violation is enough, a branch may exceed its rating by this multiple of it.
_MOST_OVERLOAD = 10.0

_Kind = TypeVar("_Kind", bound=Kind)


@dataclass(frozen=True, eq=False)
class Problem:
    """What is to be solved. `posing` makes one.

    The first state is the grid that the caller gave, with the devices that were asked for. `network`, `units` and
    `plan` are its own, and results describe it.

    Attributes:
        control_of: For each state and each of its kinds, the control of each device.
        stated: What the statement says beyond the fields here.
        case_fingerprint: That of the network as it was given.
        allowed_violation: Under soft limits, the most that the violations of all states may add up to.
        outages: Those that every point must withstand. They are no states: `Security` screens them.
    """

    states: tuple[GridState, ...]
    controls: Controls
    control_of: tuple[tuple[Ints, ...], ...]
    budgets: Budgets
    model: Model
    flow_limit: FlowLimit
    objective: Objective | Literal["violation"]
    rules: OperatorRules
    stated: Mapping[str, Any]
    case_fingerprint: str
    warnings: tuple[str, ...] = ()
    allowed_violation: float = math.inf
    outages: Outages | None = None

    @property
    def network(self) -> Network:
        return self.states[0].network

    @property
    def units(self) -> Units:
        return self.states[0].units

    @property
    def plan(self) -> Floats | None:
        return self.states[0].plan

    @cached_property
    def stepped(self) -> Bools:
        """The controls other than switches of which the budgets count at most one position."""
        return ~self.controls.is_switch | (self.budgets.counted & (self.budgets.reference < 0))

    @cached_property
    def flagged(self) -> Ints:
        """The stepped controls whose leaving the reference can break a budget, or has a price."""
        budgets = self.budgets
        return np.flatnonzero(self.stepped & (budgets.is_priced | (budgets.counted & budgets.can_bind)))

    def allows(self, setting: Ints | Bools) -> bool:
        if not self.budgets.allows(setting):
            return False
        ranks = np.asarray(setting, dtype=np.int64)
        return all(np.less_equal(*kind.narrowed(ranks[own], ranks[own])).all() for kind, own in self.restrictions)

    @cached_property
    def restrictions(self) -> list[tuple[Kind, Ints]]:
        """The kinds that rule out some settings, with their controls."""
        kinds = zip(self.states[0].kinds, self.control_of[0], strict=True)
        return [(kind, control) for kind, control in kinds if kind.restricts]

    # Soft limits.

    @property
    def is_soft(self) -> bool:
        return self.rules.limits == "soft"

    @property
    def has_slacks(self) -> bool:
        return self.is_soft and self.allowed_violation > 0

    @property
    def most_overload(self) -> float:
        """The share by which a branch may exceed its rating."""
        return self.allowed_violation if math.isfinite(self.allowed_violation) else _MOST_OVERLOAD

    def least_violation(self, at_most: float) -> Problem:
        """The first of the two problems under soft limits. `at_most` must be enough for some point."""
        return replace(self, objective="violation", allowed_violation=at_most)

    def within(self, violation: float) -> Problem:
        """The second: the objective, among the points with no more violation than this."""
        return replace(self, allowed_violation=violation)

    # All states side by side.

    @cached_property
    def places(self) -> tuple[Place, ...]:
        sizes = np.array([(len(s.network.buses), len(s.network.branches), len(s.units)) for s in self.states])
        starts = np.array([offsets(column) for column in sizes.T]).T.tolist()
        return tuple(Place(*map(slice, starts[k], starts[k + 1])) for k in range(len(self.states)))

    @cached_property
    def grid(self) -> Grid:
        return side_by_side([self._base(state) for state in self.states])

    @cached_property
    def all_units(self) -> Units:
        """With their costs weighted as their states are."""
        parts = []
        for state, place in zip(self.states, self.places, strict=True):
            units, weight = state.units, state.weight * (self.objective != "violation")
            active, reactive = (tuple(c.times(weight) for c in cs) for cs in (units.active_cost, units.reactive_cost))
            bus, curve = units.bus + place.buses.start, units.curve or (None,) * len(units)
            parts.append(replace(units, bus=bus, active_cost=active, reactive_cost=reactive, curve=curve))
        return parts[0] if len(parts) == 1 else joined(parts)

    @cached_property
    def regulates(self) -> Bools:
        """Which of all units belong to a source."""
        return np.concatenate(
            [
                s.voltage_control.regulation.source >= 0 if s.voltage_control else [False] * len(s.units)
                for s in self.states
            ]
        ).astype(bool)

    @cached_property
    def carrier(self) -> Ints:
        """For each of all units, the one that has its reactive output in the lifted vector."""
        carrier = np.arange(len(self.all_units))
        for state, place in zip(self.states, self.places, strict=True):
            if control := state.voltage_control:
                source = control.regulation.source
                carrier[place.units][source >= 0] = control.carriers[source[source >= 0]] + place.units.start
        return carrier

    def part(self, point: OperatingPoint, state: int = 0) -> OperatingPoint:
        """One state's own voltages and outputs."""
        buses, units = self.places[state].buses, self.places[state].units
        return replace(point, vm=point.vm[buses], va=point.va[buses], pg=point.pg[units], qg=point.qg[units])

    def _base(self, state: GridState) -> Network:
        """The network that the kinds add to, with the limits that no point may break."""
        network, vmin, vmax, rates = state.network, state.limits.vmin, state.limits.vmax, state.limits.rates
        if self.has_slacks:
            most, rates = min(self.allowed_violation, 1.0), rates * (1 + self.most_overload)
            vmin = np.minimum(vmin, np.sqrt(np.maximum(vmin * (vmin - 2 * most), WIDEST_VOLTAGES[0] ** 2)))
            vmax = np.maximum(vmax, np.sqrt(np.minimum(vmax * (vmax + 2 * most), WIDEST_VOLTAGES[1] ** 2)))
        branches = replace(network.branches, rate=rates[0], to_rate=rates[1])
        network = replace(network, buses=replace(network.buses, vmin=vmin, vmax=vmax), branches=branches)
        for kind in state.kinds:
            network = kind.base(network)
        return network

    # What a setting means.

    def network_at(self, setting: Ints, state: int = 0) -> Network:
        """A state's network with its devices in this setting."""
        network = self.states[state].network
        for kind, control in zip(self.states[state].kinds, self.control_of[state], strict=True):
            network = kind.apply(network, np.asarray(setting, dtype=np.int64)[control])
        return network

    def actions(self, point: OperatingPoint) -> list[Action]:
        """All that must be done to the first state to reach this point, in no particular order."""
        kinds, own = zip(self.states[0].kinds, self.control_of[0], strict=True), self.part(point)
        return [action for kind, control in kinds for action in kind.actions(self.network, control, own)]

    def kind(self, wanted: type[_Kind]) -> tuple[_Kind, Ints]:
        """The first state's devices of one kind, and their controls. It serves what is about that kind by name."""
        kinds = zip(self.states[0].kinds, self.control_of[0], strict=True)
        return next((kind, control) for kind, control in kinds if isinstance(kind, wanted))

    @property
    def shunts(self) -> ShuntBanks:
        return self.kind(ShuntBanks)[0]

    @property
    def set_points(self) -> SetPoints:
        return self.kind(SetPoints)[0]

    def may_change(self, setting: Ints) -> Bools:
        """The set points that this setting lets leave their initial value."""
        ranges, control = self.kind(SetPoints)
        return ranges.may_change(setting[control])

    def positions(self, setting: Ints | Bools) -> tuple[Ints, Ints]:
        """Where this setting puts each of the network's banks, and each of its tap changers."""
        banks, taps = (kind.positions(np.asarray(setting, np.int64)[own]) for kind, own in self._banks_and_taps())
        return banks, taps

    def setting(self, banks: Ints, taps: Ints, others: Ints | None = None) -> Ints:
        """The inverse of `positions`. Every other control is as in `others`, or else in its initial position."""
        setting = np.array(self.controls.initial if others is None else others)
        for (kind, control), given in zip(self._banks_and_taps(), (banks, taps), strict=True):
            places = zip(kind.lines, np.asarray(given)[kind.movable].tolist(), strict=True)
            try:
                setting[control] = [line.positions.index(position) for line, position in places]
            except ValueError:
                raise InputError("a device is in a position that repeats another, or that it may not take") from None
        if any((own != given).any() for own, given in zip(self.positions(setting), (banks, taps), strict=True)):
            raise InputError("a device has moved that may not, or parallel transformers have taken different steps")
        return setting

    def _banks_and_taps(self) -> list[tuple[ShuntBanks | TapChangers, Ints]]:
        return [self.kind(ShuntBanks), self.kind(TapChangers)]

    # Its identity.

    def without_source(self) -> Problem:
        """All that a solver needs, which travels lighter."""
        bare = (replace(s, network=replace(s.network, source=Source(), origin=None)) for s in self.states)
        return replace(self, states=tuple(bare))

    def statement(self) -> dict[str, Any]:
        """All that `restate` needs beside the network, as JSON values."""
        network, shunts, units = self.network, self.shunts, self.units
        buses, plan = network.names("bus"), None
        if self.plan is not None:
            by = "bus" if self.model == "paper" else "gen"
            keys = buses.of(units.bus[units.own]) if by == "bus" else units.row[units.own].tolist()
            plan = {"by": by, "keys": keys, "p_mw": (self.plan[units.own] * network.base_mva).tolist()}
        changed = [
            (bank, p) for bank, p in zip(network.banks, shunts.initial.tolist(), strict=True) if p != bank.initial
        ]
        off, on = (buses.of(dict.fromkeys(b.bus for b, p in changed if bool(b.admittances[p]) == s)) for s in (0, 1))
        can_move = sum(len(set(bank.admittances)) > 1 for bank in network.banks)
        listed = buses.of(np.unique(shunts.bus[shunts.switchable]))
        return {
            "model": self.model,
            "flow_limit": self.flow_limit,
            "objective": self.objective,
            "max_shunts": None,
            "max_moves": None,
            **{budget.kind: budget.k for budget in self.budgets},
            "switchable": None if shunts.switchable.sum() == can_move else listed,
            "initially_off": off,
            **({"initially_on": on} if on else {}),
            "plan": plan,
            **self.stated,
            **self.rules.statement(),
        }

    def fingerprint(self) -> str:
        """Equal for equal problems."""
        taps = [[tap.branch, tap.side, [*map(float, tap.ratios)], int(tap.initial)] for tap in self.network.taps]
        curves = [repr(curve) for curve in self.units.curve if curve]
        held = [] if (own := self.set_points.regulation) is None else [own.group.tolist(), own.set_point.tolist()]
        others = [[state.name, state.network.fingerprint(), state.weight] for state in self.states[1:]]
        content = [self.case_fingerprint, self.statement(), *taps, *curves, *held, *others]
        content += [] if self.network.branches.closed.all() else [self.network.fingerprint()]
        return hashlib.sha256(json.dumps(content, sort_keys=True, default=int).encode()).hexdigest()
