"""Puts a reader's elements together."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from ropf.arrays import Bools
from ropf.network.devices import Bank
from ropf.network.elements import Branches, Buses, Generators
from ropf.network.islands import choose_references, find_islands
from ropf.network.model import Network, initial_admittance


def assemble(
    name: str,
    base_mva: float,
    buses: Buses,
    generators: Generators,
    branches: Branches,
    *,
    is_reference: Bools,
    banks: Iterable[Bank] = (),
    warnings: Iterable[str] = (),
    **others: Any,
) -> Network:
    """A network with its islands and their references. `others` are further fields of `Network`.

    The buses' `gs` and `bs` are given without the banks, which are added here.
    """
    ordered = tuple(sorted(banks, key=lambda bank: bank.bus))
    added = initial_admittance(len(buses), ordered)
    buses = replace(buses, gs=buses.gs + added.real, bs=buses.bs + added.imag)
    island = find_islands(len(buses), branches)
    references, notes = choose_references(island, is_reference, buses, generators)
    parts = (name, base_mva, buses, generators, branches, island, references)
    return Network(*parts, warnings=(*warnings, *notes), banks=ordered, **others)
