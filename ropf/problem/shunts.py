"""Where each shunt bank starts, and which banks may be switched."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ropf.arrays import Bools, Ints
from ropf.errors import InputError
from ropf.io.reading import naming
from ropf.network import Bank, Network
from ropf.network.names import Key

Switchable = Iterable[Key] | Literal["reactive"] | None


@dataclass(frozen=True, eq=False)
class Shunts:
    """Over the network's banks. One that is not `switchable` stays in its `initial` position."""

    bus: Ints
    initial: Ints
    switchable: Bools


def resolve_shunts(network: Network, initial: Mapping[Any, bool], switchable: Switchable) -> Shunts:
    banks = network.banks
    free = np.array([len(set(bank.admittances)) > 1 for bank in banks], dtype=bool)
    if switchable == "reactive":
        free &= np.array([not has_only_conductance(bank) for bank in banks], dtype=bool)
    elif isinstance(switchable, str):
        raise InputError(f"switchable must be a list of buses, or 'reactive', not {switchable!r}")
    elif switchable is not None:
        listed = [k for group in banks_at(network, list(switchable), "the switchable shunts") for k in group]
        free &= np.isin(np.arange(len(banks)), listed)
    standing = np.array([bank.initial for bank in banks], dtype=np.int64)
    bus = np.array([bank.bus for bank in banks], dtype=np.int64)
    return Shunts(bus, switched(network, standing, initial, "the initial state"), free)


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
