"""Shunt banks. One at the level u draws the power conj(base + span·u)·W_ii, which is linear in ξ = u·W_ii."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ropf.arrays import Bools, Ints
from ropf.errors import InputError
from ropf.io.reading import naming
from ropf.network import Bank, Network
from ropf.network.names import Key
from ropf.problem.controls.controls import Device
from ropf.problem.controls.kind import Action, Kind, Placement, bus_label, tidy
from ropf.problem.controls.levels import Line, line_through
from ropf.problem.model import LiftedModel
from ropf.problem.scope import Element, Scope, Switchable

if TYPE_CHECKING:
    from ropf.flow.remnant import Remnant


@dataclass(frozen=True, eq=False)
class ShuntBanks(Kind):
    """The arrays are over the network's banks. One that is not `switchable` stays in its `initial` position.

    `keys` has ("shunt", bus, n) for the nth bank of a bus, counted from 1.
    """

    bus: Ints
    initial: Ints
    switchable: Bools
    keys: list[tuple[str, Key, int]]
    lines: list[Line]
    devices: Sequence[Device]

    @classmethod
    def of(cls, network: Network, scope: Scope) -> Self:
        banks, buses, seen, keys = network.banks, network.names("bus").keys, Counter[int](), []
        for bank in banks:
            seen[bank.bus] += 1
            keys.append(("shunt", buses[bank.bus], seen[bank.bus]))
        free = _switchable(network, scope.switchable)
        if scope.is_restricted:
            elements = [Element((b.id, b.name, key[1]), (b.bus,)) for b, key in zip(banks, keys, strict=True)]
            free &= scope.may_move("shunt", elements)
        standing = np.array([bank.initial for bank in banks], dtype=np.int64)
        initial, lines, devices = switched(network, standing, scope.initial, "the initial state"), [], []
        for k in np.flatnonzero(free).tolist():
            bank = banks[k]
            lines.append(line := line_through(bank.admittances, int(initial[k])))
            off = next((rank for rank, p in enumerate(line.positions) if bank.admittances[p] == 0), -1)
            key, is_switch = keys[k], len(line.levels) == 2
            devices.append(
                Device(key, bank.bus, line.levels, line.initial, abs(line.span), is_switch, off=off, price=bank.price)
            )
        return cls(np.array([bank.bus for bank in banks], dtype=np.int64), initial, free, keys, lines, devices)

    @cached_property
    def movable(self) -> Ints:
        """The bank of each device."""
        return np.flatnonzero(self.switchable)

    def positions(self, ranks: Ints) -> Ints:
        """Where these ranks put each of the network's banks."""
        positions = self.initial.copy()
        positions[self.movable] = [line.positions[rank] for line, rank in zip(self.lines, ranks.tolist(), strict=True)]
        return positions

    def base(self, network: Network) -> Network:
        if not network.banks:
            return network
        admittances = np.array([b.admittances[k] for b, k in zip(network.banks, self.initial, strict=True)], complex)
        admittances[self.movable] = [line.base for line in self.lines]
        total = network.admittance_with(admittances.tolist())
        return replace(network, buses=replace(network.buses, gs=total.real, bs=total.imag), banks=())

    def state(self, model: LiftedModel, placement: Placement) -> None:
        if not self.lines:
            return
        controls, bus = model.problem.controls, self.bus[self.movable] + placement.place.buses.start
        span = np.array([line.span for line in self.lines], dtype=complex)
        levels = controls.by_position(placement.control, np.concatenate([line.levels for line in self.lines]))
        model.add_device_products(bus, levels, span)
        skews = levels.with_values(np.concatenate([line.skews for line in self.lines]))
        if len(bent := np.unique(skews.item[skews.values != 0])):
            model.add_device_products(bus[bent], skews.of_items(bent), 1j * span[bent], is_level=False)

    def apply(self, network: Network, ranks: Ints) -> Network:
        positions = self.positions(ranks).tolist()
        if all(bank.initial == k for bank, k in zip(network.banks, positions, strict=True)):
            return network
        total = network.admittance_at(positions)
        banks = (b if b.initial == k else replace(b, initial=k) for b, k in zip(network.banks, positions, strict=True))
        return replace(network, buses=replace(network.buses, gs=total.real, bs=total.imag), banks=tuple(banks))

    def after(self, left: Remnant, network: Network) -> Self:
        kept, stays = left.banks, np.flatnonzero(np.isin(self.movable, left.banks)).tolist()
        bus = np.searchsorted(left.buses, self.bus)
        devices = [replace(self.devices[k], bus=int(bus[self.movable[k]])) for k in stays]
        keys, lines = [self.keys[k] for k in kept], [self.lines[k] for k in stays]
        return type(self)(bus[kept], self.initial[kept], self.switchable[kept], keys, lines, devices)

    def elements(self, network: Network) -> list[Ints]:
        return list(self.bus[self.movable, None])

    def describe(self, network: Network, device: int, rank: int) -> Action:
        k = int(self.movable[device])
        bank, (_, bus, number) = network.banks[k], self.keys[k]
        ends = (int(self.initial[k]), self.lines[device].positions[rank])
        before, after = (bank.admittances[end] * network.base_mva for end in ends)
        is_whole = len(bank.admittances) == 2 and 0 in bank.admittances
        is_alone = number == 1 and not (k + 1 < len(self.bus) and self.bus[k + 1] == bank.bus)
        is_active = has_only_conductance(bank) or (before.imag == after.imag and before.real != after.real)
        amounts = (before.real, after.real, "MW") if is_active else (before.imag, after.imag, "MVAr")
        return Action(
            "shunt",
            ("switch on" if after else "switch off") if is_whole else "step",
            bank.id or (bus if is_alone else f"{bus}#{number}"),
            tidy(bank.name) or bus_label(network, bank.bus) + ("" if is_alone else f", shunt {number}"),
            bank.bus,
            *amounts,
            (bank.steps[ends[0]], bank.steps[ends[1]]),
        )


def _switchable(network: Network, switchable: Switchable) -> Bools:
    banks = network.banks
    free = np.array([len(set(bank.admittances)) > 1 for bank in banks], dtype=bool)
    if switchable == "reactive":
        free &= np.array([not has_only_conductance(bank) for bank in banks], dtype=bool)
    elif isinstance(switchable, str):
        raise InputError(f"switchable must be a list of buses, or 'reactive', not {switchable!r}")
    elif switchable is not None:
        listed = [k for group in banks_at(network, list(switchable), "the switchable shunts") for k in group]
        free &= np.isin(np.arange(len(banks)), listed)
    return free


def switched(network: Network, positions: Ints, states: Mapping[Any, bool], source: str) -> Ints:
    """The banks' positions, with these buses' shunts on or off. `source` names the states in errors.

    Off takes every bank of the bus to its position of no admittance. On leaves a bus alone that has a bank on.
    """
    positions = positions.copy()
    for (key, on), group in zip(states.items(), banks_at(network, list(states), source), strict=True):
        banks = [network.banks[k] for k in group]
        if on not in (True, False):
            raise InputError(f"{source} of bus {key} must be true or false, not {on!r}")
        if not on:
            if any(0 not in bank.admittances for bank in banks):
                raise InputError(f"{source}: a shunt at bus {key} has no position in which it is off")
            positions[group] = [bank.admittances.index(0) for bank in banks]
        elif not any(bank.admittances[positions[k]] for k, bank in zip(group, banks, strict=True)):
            choices = [
                (k, p) for k, bank in zip(group, banks, strict=True) for p, y in enumerate(bank.admittances) if y
            ]
            if len(choices) != 1:
                raise InputError(f"{source}: bus {key} has several shunts or steps, so 'on' does not say which")
            positions[choices[0][0]] = choices[0][1]
    return positions


def banks_at(network: Network, buses: Sequence[Key], source: str) -> list[list[int]]:
    """The banks at each of these buses. `source` names the list in errors."""
    if not buses:
        return []
    at_bus = defaultdict(list)
    for k, bank in enumerate(network.banks):
        at_bus[bank.bus].append(k)
    with naming(source):
        groups = [at_bus[bus] for bus in network.bus_index(buses).tolist()]
        if [] in groups:
            raise InputError(f"bus {buses[groups.index([])]} has no shunt")
    return groups


def has_only_conductance(bank: Bank) -> bool:
    """Such a shunt is a load, and switching it off sheds that load."""
    return not any(y.imag for y in bank.admittances)
