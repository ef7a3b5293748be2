"""Puts the devices of every period's file where the day begins with them: as the first file that has them does."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ropf.arrays import Ints
from ropf.errors import InputError
from ropf.network import Bank, Network, TapChanger

_Device = TypeVar("_Device", Bank, TapChanger)
# Files of one grid have at least this share of their branches in common.
_COMMON = 0.5
# A file that keeps few digits gives the same position to this share of its value.
_SAME = 1e-4


def check_one_grid(first: Network, other: Network) -> None:
    """Branches without ids go by their rows, which mean nothing unless they join the same buses."""
    if first.source.format != other.source.format:
        raise InputError(f"{other.name} is in another format than {first.name}, so their ids cannot be matched")
    ours, theirs = _ends(first), _ends(other)
    shared = ours.keys() & theirs.keys()
    moved = sorted((key for key in shared if ours[key] != theirs[key]), key=str)
    if len(shared) - len(moved) < _COMMON * max(len(ours), len(theirs)):
        raise InputError(
            f"{other.name} is not the grid of {first.name}: of its {len(theirs)} branches, only "
            f"{len(shared) - len(moved)} have the same id and the same buses there"
        )
    if moved and not first.branches.id:
        raise InputError(
            f"branch {moved[0]} joins other buses in {other.name} than in {first.name}; branches are matched by their "
            "rows, so take one out by its status, and keep its row"
        )


def _ends(network: Network) -> dict[Hashable, tuple[Hashable, ...]]:
    """PowSyBl names buses anew when switches change, and its branches' ids are enough."""
    buses, branches = network.names("bus"), network.branches
    ends = zip(buses.of(branches.from_bus), buses.of(branches.to_bus), strict=True)
    is_by_id = network.source.format == "powsybl"
    return {key: () if is_by_id else own for key, own in zip(network.names("branch").keys, ends, strict=True)}


class Alignment:
    """Remembers each device as it first appears. `displaced` counts, by file, those that stood elsewhere."""

    def __init__(self) -> None:
        self._first: dict[Hashable, tuple[str, Bank | TapChanger]] = {}
        self._statuses: dict[Hashable, bool] = {}
        self.displaced: Counter[str] = Counter()

    def is_closed_at_first(self, branch: Hashable) -> bool:
        return self._statuses.get(str(branch), False)

    def aligned(self, network: Network, banks: Ints, taps: Ints, branches: Ints) -> tuple[Network, Network]:
        """With these devices as they first appeared; and with their first lists, but where this file has them."""
        buses, names, seen = network.names("bus").keys, network.names("branch").keys, Counter[int]()
        keys = []
        for bank in network.banks:
            seen[bank.bus] += 1
            keys.append(f"the shunt {bank.id}" if bank.id else f"shunt {seen[bank.bus]} of bus {buses[bank.bus]}")
        own_banks, first_banks = self._matched(network, network.banks, keys, banks)
        keys = [f"the tap changer of branch {names[tap.branch]}" for tap in network.taps]
        own_taps, first_taps = self._matched(network, network.taps, keys, taps)
        closed = network.branches.closed.copy()
        closed[branches] = [self._statuses.setdefault(str(names[k]), closed[k]) for k in branches.tolist()]
        self.displaced[network.name] += int((closed != network.branches.closed).sum())
        filed = replace(network, banks=own_banks, taps=own_taps)
        total = filed.admittance_at(bank.initial for bank in first_banks)
        tap, to_tap = filed.ratios_at(changer.initial for changer in first_taps)
        if first_banks != network.banks:
            network = replace(network, buses=replace(network.buses, gs=total.real, bs=total.imag), banks=first_banks)
        lines = replace(network.branches, tap=tap, to_tap=to_tap, closed=closed)
        return replace(network, branches=lines, taps=first_taps), filed

    def _matched(
        self, network: Network, devices: Sequence[_Device], keys: Sequence[str], movable: Ints
    ) -> tuple[tuple[_Device, ...], tuple[_Device, ...]]:
        own, start = list(devices), list(devices)
        for k in movable.tolist():
            file, first = self._first.setdefault(keys[k], (network.name, devices[k]))
            if (_values(first), first.initial) != (_values(devices[k]), devices[k].initial):
                if not _are_alike(first, devices[k]):
                    raise InputError(f"{keys[k]} has other positions in {network.name} than in {file}")
                start[k] = _with_values(devices[k], _values(first), first.steps, first.initial)
                own[k] = _at_own_value(start[k], devices[k])
                self.displaced[network.name] += own[k].initial != first.initial
        return tuple(own), tuple(start)


def _values(device: Bank | TapChanger) -> tuple[complex, ...]:
    return device.admittances if isinstance(device, Bank) else device.ratios


def _with_values(device: _Device, values: tuple[complex, ...], steps: tuple[float, ...], initial: int) -> _Device:
    reals = tuple(value.real for value in values)
    own: dict[str, Any] = {"admittances": values} if isinstance(device, Bank) else {"ratios": reals}
    return replace(device, **own, steps=steps, initial=initial)


def _are_alike(one: Bank | TapChanger, other: Bank | TapChanger) -> bool:
    """A present value may lie between the steps, and is then a position of that file alone."""
    near = np.isclose(np.array(_values(one))[:, None], _values(other), rtol=_SAME, atol=1e-12)
    is_in_both = np.delete(near.any(axis=1), one.initial).all() and np.delete(near.any(axis=0), other.initial).all()
    return bool(is_in_both and near.sum() > 1)


def _at_own_value(start: _Device, own: _Device) -> _Device:
    values: tuple[complex, ...] = _values(start)
    value: complex = _values(own)[own.initial]
    if value in values:
        return replace(start, initial=values.index(value))
    return _with_values(start, (*values, value), (*start.steps, own.steps[own.initial]), len(values))
