"""Voltage set points, one for each regulated bus.

Where they are *counted*, each is a control with two positions: it stays, or it takes any value in its range. Its
square s is a variable of the lifted vector, and `constraints.regulation` says what the units do with it.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ropf.arrays import Bools, Floats, Ints
from ropf.errors import InputError
from ropf.flow import Injectors, Regulation
from ropf.flow.injectors import injector_names
from ropf.network import Network
from ropf.problem.controls.controls import Device
from ropf.problem.controls.kind import Action, Kind, Placement, bus_label, tidy
from ropf.problem.lifted import OperatingPoint, Rows
from ropf.problem.model import Followers, LiftedModel
from ropf.problem.scope import Element, Scope

if TYPE_CHECKING:
    from ropf.flow.remnant import Remnant

_SET_POINT, _OUTPUT = "set point", "reactive output"
# A smaller change, in per unit, is within the tolerance of a solved point.
_UNCHANGED = 1e-6
# The reactive power that a whole range of a set point shifts is taken to be at most this, in per unit.
_MOST_REACH = 1.0


@dataclass(frozen=True, eq=False)
class SetPoints(Kind):
    """Over the groups of `regulation`, each with a range from `lower` to `upper`. `counted` has each device's group.

    Without a `regulation`, voltages are free: the solved ones become the set points, and there is nothing to state.
    """

    regulation: Regulation | None
    lower: Floats
    upper: Floats
    counted: Ints
    devices: Sequence[Device] = ()

    @classmethod
    def of(cls, network: Network, scope: Scope) -> Self:
        rules, none = scope.rules, np.zeros(0, dtype=np.int64)
        if not scope.models_regulation:
            return cls(None, np.zeros(0), np.zeros(0), none)
        regulation = Regulation.of(network)
        for warning in regulation.warnings:
            scope.warn(warning)
        bus, now, reach = regulation.bus, regulation.set_point, rules.set_point_range
        held = np.isin(np.arange(len(bus)), regulation.group[~scope.movable_units]) | (rules.set_points == "held")
        # A set point beyond the limits of its bus may stay there, but no other goes there.
        lower, upper = np.minimum(network.buses.vmin[bus], now), np.maximum(network.buses.vmax[bus], now)
        if reach is not None:
            lower, upper = np.maximum(lower, now - reach), np.minimum(upper, now + reach)
        lower, upper = np.where(held, now, lower), np.where(held, now, upper)
        counted = np.flatnonzero(lower < upper) if rules.set_points == "counted" else none
        width = np.bincount(regulation.source_group, regulation.upper - regulation.lower, len(bus))
        names, levels = network.names("bus").keys, np.arange(2.0)
        devices = [
            Device((_SET_POINT, names[bus[k]]), int(bus[k]), levels, 0, min(width[k], _MOST_REACH), is_switch=True)
            for k in counted.tolist()
        ]
        return cls(regulation, lower, upper, counted, devices)

    @property
    def initial(self) -> Floats:
        return self.regulation.set_point if self.regulation else np.zeros(0)

    def may_change(self, ranks: Ints) -> Bools:
        """The set points that may leave their initial value with the devices at these ranks."""
        free = self.lower < self.upper
        free[self.counted] = ranks > 0
        return free

    def state(self, model: LiftedModel, placement: Placement) -> None:
        """A set point goes at most its level's share of the way to either end of its range."""
        if not len(self.counted):
            return
        layout, controls = model.layout, model.problem.controls
        s, u = layout["set point"][self.counted], layout.u[placement.control]
        now, low, high = (values[self.counted] ** 2 for values in (self.initial, self.lower, self.upper))
        ends = (controls.by_position(placement.control, np.column_stack((now, end)).ravel()) for end in (low, high))
        model.followers.append(Followers(s, *ends))
        rises, falls = np.flatnonzero(high > now), np.flatnonzero(low < now)
        rows = Rows.stack(
            Rows.of(layout.linear((1.0, s), (now - high, u)), upper=now)[rises],
            Rows.of(layout.linear((-1.0, s), (low - now, u)), upper=-now)[falls],
        )
        model.add_rows("set point move", rows, is_idle=lambda domain: ~domain.is_free(u[np.append(rises, falls)]))

    def apply(self, network: Network, ranks: Ints) -> Network:
        """A rank only permits a change. `written` makes it."""
        return network

    def after(self, left: Remnant, network: Network) -> Self:
        """The first state states the set points for all."""
        return self

    def written(self, network: Network, values: Floats) -> Network:
        """The network with these set points."""
        if self.regulation is None or (values == self.initial).all():
            return network
        group, count = self.regulation.group, len(network.generators)
        changed = np.append(values != self.initial, False)[group]
        given = np.where(changed, values[group], Injectors.of(network).set_point)
        ends = given[count:].reshape(-1, 2).tolist()
        links = tuple(replace(link, set_point=(a, b)) for link, (a, b) in zip(network.links, ends, strict=True))
        return replace(network, generators=replace(network.generators, set_point=given[:count]), links=links)

    def describe(self, network: Network, device: int, rank: int) -> Action:
        assert self.regulation is not None
        group = int(self.counted[device])
        return _set_point_actions(network, self.regulation, np.array([group]), self.initial)[0]

    def changes(self, network: Network, values: Floats) -> list[Action]:
        """For every set point, even one that stays, the way from its initial value to this."""
        assert self.regulation is not None
        return _set_point_actions(network, self.regulation, np.arange(len(values)), values)

    def actions(self, network: Network, control: Ints, point: OperatingPoint) -> list[Action]:
        if self.regulation is None:
            return _solved_voltages(network, point)
        of_group, changed = np.full(len(self.lower), -1), point.set_points != self.initial
        of_group[self.counted] = control
        changed[self.counted] |= point.setting[control] > 0
        found = _set_point_actions(network, self.regulation, np.flatnonzero(changed), point.set_points)
        return [replace(action, control=int(of_group[action.set_point])) for action in found]

    def stored_ranks(self, network: Network, actions: Sequence[Mapping[str, Any]]) -> Ints:
        return np.isin(self.counted, list(self._listed(network, actions))).astype(np.int64)

    def stored_values(self, network: Network, actions: Sequence[Mapping[str, Any]]) -> Floats:
        """The set points after the rows of a result's table of actions."""
        values, listed = self.initial.copy(), self._listed(network, actions)
        values[list(listed)] = list(listed.values())
        return values

    def _listed(self, network: Network, actions: Sequence[Mapping[str, Any]]) -> dict[int, float]:
        if self.regulation is None:
            return {}
        groups, names, listed = self.regulation.bus.tolist(), network.names("bus"), {}
        for row in (row for row in actions if row.get("kind") == _SET_POINT):
            bus = names.find(row.get("bus"))
            if bus is None or bus not in groups or not isinstance(row.get("to"), int | float):
                raise InputError(
                    f"the result has a set point for bus {row.get('bus')}, which is none that a unit holds"
                )
            listed[groups.index(bus)] = row["to"] / _base_kv(network, bus)[0]
        return listed


def movable_units(network: Network, scope: Scope) -> Bools:
    """The injectors that the operator's area and locks leave free."""
    if not scope.is_restricted:
        return np.ones(len(network.generators) + 2 * len(network.links), dtype=bool)
    units = network.generators
    names = zip(network.names("generator").keys, units.name or [""] * len(units), strict=True)
    elements = [Element(own, (bus,)) for own, bus in zip(names, units.bus.tolist(), strict=True)]
    ends = [Element((link.id or link.row, link.name), (bus,)) for link in network.links for bus in link.buses]
    return np.concatenate((scope.may_move("gen", elements), scope.may_move("link", ends)))


def _base_kv(network: Network, bus: int) -> tuple[float, str]:
    kv = float(network.buses.base_kv[bus])
    return (kv, "kV") if kv > 0 else (1.0, "p.u.")


def _unit_labels(network: Network) -> list[str]:
    own = network.generators.name or [""] * len(network.generators)
    return [*(tidy(name) for name in own), *(tidy(link.name) for link in network.links for _ in link.buses)]


def _set_point_actions(network: Network, regulation: Regulation, groups: Ints, values: Floats) -> list[Action]:
    ids, labels, actions = injector_names(network) if len(groups) else [], _unit_labels(network), []
    for group in groups.tolist():
        bus, members = int(regulation.bus[group]), np.flatnonzero(regulation.group == group).tolist()
        (kv, unit), named = (
            _base_kv(network, bus),
            labels[members[0]] if len(members) == 1 else f"the {len(members)} units",
        )
        before, after = float(regulation.set_point[group] * kv), float(values[group] * kv)
        actions.append(
            Action(
                _SET_POINT,
                "raise" if after >= before else "lower",
                ids[members[0]] if len(members) == 1 else ", ".join(str(ids[k]) for k in members),
                f"{named or 'the unit'} at {bus_label(network, bus)}",
                *(bus, before, after, unit),
                set_point=group,
            )
        )
    return actions


def _solved_voltages(network: Network, point: OperatingPoint) -> list[Action]:
    """What a point with free voltages changes: set points, and the reactive output of units that do not regulate."""
    regulation, injectors, base = Regulation.of(network), Injectors.of(network), network.base_mva
    solved = point.vm[regulation.bus]
    changed = np.flatnonzero(np.abs(solved - regulation.set_point) > _UNCHANGED)
    actions = _set_point_actions(network, regulation, changed, solved)
    # The paper's model has one unit for each bus, whose output no single generator has.
    if len(point.qg) == len(injectors):
        ids, labels = injector_names(network), _unit_labels(network)
        for k in np.flatnonzero((regulation.group < 0) & (np.abs(point.qg - regulation.fixed_q) > _UNCHANGED)).tolist():
            bus, before, after = int(injectors.bus[k]), float(regulation.fixed_q[k] * base), float(point.qg[k] * base)
            verb, name = (
                "raise" if after > before else "lower",
                f"{labels[k] or 'the unit'} at {bus_label(network, bus)}",
            )
            actions.append(Action(_OUTPUT, verb, ids[k], name, bus, before, after, "MVAr"))
    return actions
