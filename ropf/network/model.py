"""A whole network, and what it remembers of its source."""

from __future__ import annotations

import functools
import hashlib
import inspect
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeVar

import numpy as np

from ropf.arrays import Bools, Complexes, Floats, Ints
from ropf.errors import InputError
from ropf.network.devices import Bank, Link, TapChanger
from ropf.network.elements import Branches, Buses, Generators
from ropf.network.frozen import ReadOnlyArrays
from ropf.network.names import Key, Names

# A sum below this share of its terms is their rounding.
_CANCELLED = 1e-14

Elements = tuple[tuple[str, int], ...]
_Network = TypeVar("_Network")


@dataclass(frozen=True, eq=False)
class Origin:
    """The (table, index) pairs of the source's elements behind each part of a network.

    Buses and shunts are keyed by bus number, generators and branches by their 1-based row.
    """

    buses: dict[int, Elements]
    generators: dict[int, Elements]
    branches: dict[int, Elements]
    shunts: dict[int, Elements]


@dataclass(frozen=True, eq=False)
class LoadChanges:
    """What a profile did to each bus: its consumption is times `factor`, and then has the constant power `added`.

    `admittance` is what the factor added to the bus's own, through loads that vary with the voltage.
    """

    factor: Floats
    added: Complexes
    admittance: Complexes


class Source:
    """What a format keeps, in order to write a solution back. It must unpickle without any optional package."""

    format = ""

    @property
    def suffix(self) -> str:
        """That of a file which holds a solution in this format."""
        return ".m"

    def scaled(self, network: Network, factor: float) -> Network:
        """The network with its load multiplied."""
        return replace(
            network, buses=replace(network.buses, pd=network.buses.pd * factor, qd=network.buses.qd * factor)
        )

    def tables(self, network: Network) -> Any:
        """The case in MATPOWER's tables, for the sources that pass through them."""
        raise AttributeError(f"{network.name} was not read from MATPOWER's tables")

    def is_out_of_service(self, kind: Literal["bus", "generator", "branch"], key: Key) -> bool:
        """Whether the source has an element of this name that the network leaves out."""
        return False

    def whole_branches(self, network: Network) -> Bools:
        """The branches that have a status of their own, unlike one winding of three or one half of a tie line."""
        return np.ones(len(network.branches), dtype=bool)

    def load_parts(self, network: Network) -> tuple[Complexes, Complexes]:
        """The constant power and the admittance at each bus that are consumption, which a profile's factors scale."""
        return network.buses.pd + 1j * network.buses.qd, np.zeros(len(network.buses), dtype=complex)

    def revisions(self, network: Network) -> list[str]:
        """What ropf reads differently in this network than its earlier releases did.

        Each entry is a clause that names its elements, such as "the scaling of gen 0 now counts". `check` gives them as
        the reason why a stored result no longer holds.
        """
        return []


def _taking_tables(kind: type[_Network]) -> type[_Network]:
    """Lets the constructor take MATPOWER's tables, as `tables` or in the place of `source`, as it first did.

    It then knew no banks, and every bus's shunt could be switched. `tables` cannot be a field, since it is a property.
    """
    generated: Any = kind.__init__
    signature = inspect.signature(generated)
    source_place = list(signature.parameters).index("source") - 1

    @functools.wraps(generated)
    def initialise(self: Any, *values: Any, **named: Any) -> None:
        if "tables" not in named and (len(values) <= source_place or isinstance(values[source_place], Source)):
            return generated(self, *values, **named)
        by_name, tables = "tables" in named, named.pop("tables", None)
        given = signature.bind(self, *values, **named).arguments
        source = given.pop("source", None)
        if not by_name:
            tables, source = source, None
        if tables is not None and not hasattr(tables, "as_source"):
            raise InputError(f"a network's tables are those of another network, not a {type(tables).__name__}")
        shunts = enumerate((given["buses"].gs + 1j * given["buses"].bs).tolist())
        given.setdefault("banks", tuple(Bank.on_or_off(bus, y, ("bus", bus)) for bus, y in shunts if y))
        given["source"] = Source() if tables is None else tables.as_source(source)
        return generated(**given)

    keyword = inspect.Parameter("tables", inspect.Parameter.KEYWORD_ONLY, default=None)
    vars(initialise)["__signature__"] = signature.replace(parameters=[*signature.parameters.values(), keyword])
    kind.__init__ = initialise  # type: ignore[method-assign]
    return kind


@_taking_tables
@dataclass(frozen=True, eq=False)
class Network(ReadOnlyArrays):
    """A validated network. Bus i lies in `island[i]`, and `references` holds one bus of each island.

    `banks` are in the order of their buses. `rating` is what the source's branch ratings limit. `aliases` gives the
    index of each bus that the source also knows by another name, as after fusing. `read_with` has the options of
    `read_case` that were given, and `load_scale` the factor on the source's load. `left_out` has short noun phrases,
    such as "the series FACTS device 'X'", for equipment in service that the model leaves out or holds fixed although it
    could change what is feasible. `fused_branches` names the branches that fusing has removed. `load_changes` are
    those of a profile, on top of the scale.
    """

    name: str
    base_mva: float
    buses: Buses = field(repr=False)
    generators: Generators = field(repr=False)
    branches: Branches = field(repr=False)
    island: Ints = field(repr=False)
    references: Ints = field(repr=False)
    source: Source = field(default_factory=Source, repr=False)
    warnings: tuple[str, ...] = ()
    origin: Origin | None = field(default=None, repr=False)
    banks: tuple[Bank, ...] = field(default=(), repr=False)
    taps: tuple[TapChanger, ...] = field(default=(), repr=False)
    links: tuple[Link, ...] = field(default=(), repr=False)
    rating: Literal["mva", "current"] = field(default="mva", repr=False)
    aliases: Mapping[Key, int] = field(default_factory=dict, repr=False)
    read_with: Mapping[str, Any] = field(default_factory=dict, repr=False)
    load_scale: float = field(default=1.0, repr=False)
    left_out: tuple[str, ...] = field(default=(), repr=False)
    fused_branches: tuple[Key, ...] = field(default=(), repr=False)
    load_changes: LoadChanges | None = field(default=None, repr=False)

    @property
    def tables(self) -> Any:
        """The case in MATPOWER's tables, if it was read from them or from a pandapower net."""
        return self.source.tables(self)

    def with_load_scale(self, factor: float) -> Network:
        """The same network with every Pd and Qd multiplied by `factor`."""
        if not math.isfinite(factor) or factor < 0:
            raise InputError(f"the load scale must be a finite number that is not negative, not {factor}")
        return replace(self.source.scaled(self, factor), load_scale=self.load_scale * factor)

    def fixed_admittance(self) -> Complexes:
        """Each bus's admittance to ground without its banks."""
        return self.admittance_with([0j] * len(self.banks))

    def admittance_at(self, positions: Iterable[int]) -> Complexes:
        """Each bus's whole admittance to ground, with the banks in these positions."""
        return self.admittance_with([bank.admittances[k] for bank, k in zip(self.banks, positions, strict=True)])

    def admittance_with(self, admittances: Sequence[complex]) -> Complexes:
        """The same with these admittances for the banks.

        What is left of terms that cancel is set to zero: a bound would take it for data that holds exactly.
        """
        bus = np.array([bank.bus for bank in self.banks], dtype=np.int64)
        initial = np.array([bank.admittances[bank.initial] for bank in self.banks], dtype=complex)
        given, parts = np.array(admittances, dtype=complex), []
        for own, old, new in ((self.buses.gs, initial.real, given.real), (self.buses.bs, initial.imag, given.imag)):
            total = own - np.bincount(bus, old, len(own)) + np.bincount(bus, new, len(own))
            size = np.abs(own) + np.bincount(bus, np.abs(old) + np.abs(new), len(own))
            parts.append(np.where(np.abs(total) > _CANCELLED * size, total, 0.0))
        return parts[0] + 1j * parts[1]

    def ratios_at(self, positions: Iterable[int]) -> Floats:
        """Each branch's `tap` and each branch's `to_tap`, with the tap changers in these positions."""
        ratios = np.array([self.branches.tap, self.branches.to_tap])
        for changer, position in zip(self.taps, positions, strict=True):
            ratios[int(changer.side == "to"), changer.branch] = changer.ratios[position]
        return ratios

    def fingerprint(self) -> str:
        """SHA-256 of the modelled data. Names, base voltages and the stored vm, va and qg do not count.

        The stored pg does, because it can serve as a generation plan. The tap changers' ranges count only for a
        problem that moves them.
        """
        buses, units, branches = self.buses, self.generators, self.branches
        digest = hashlib.sha256()
        for values in (
            *(np.array([self.base_mva]), self.references),
            *(buses.number, buses.pd, buses.qd, buses.gs, buses.bs, buses.vmin, buses.vmax),
            *(units.row, units.bus, units.pg, units.pmin, units.pmax, units.qmin, units.qmax),
            *(branches.row, branches.from_bus, branches.to_bus, branches.r, branches.x, branches.b),
            *(branches.tap, branches.shift, branches.rate, branches.angle_min, branches.angle_max),
        ):
            # Adding zero turns −0.0 into 0.0.
            digest.update((np.append(len(values), values) + 0.0).astype("<f8").tobytes())
        digest.update(repr((units.active_cost, units.reactive_cost)).encode())
        for feature, data in self.features().items():
            digest.update(feature.encode() + (np.asarray(data, dtype=complex) + 0.0).astype("<c16").tobytes())
        return digest.hexdigest()

    def features(self) -> dict[str, Any]:
        """The data that goes beyond π branches with one ratio and an on/off shunt at each bus, by its kind."""
        branches, total = self.branches, self.buses.gs + 1j * self.buses.bs
        banks = [(bank.bus, bank.initial, len(bank.admittances), *bank.admittances) for bank in self.banks]
        plain = [(bus, 1, 2, 0j, total[bus]) for bus in np.flatnonzero(total)]
        extra = np.array([branches.y_from, branches.y_to, branches.y_terminal])
        found = {
            "separate shunts and their steps": [x for bank in banks for x in bank] if banks != plain else None,
            "branch conductance": extra if extra.any() else None,
            "ratios at the to end": branches.to_tap if (branches.to_tap != 1).any() else None,
            "ratings for each end": branches.rates if (branches.rates[1] != branches.rate).any() else None,
            "open branches": None if branches.closed.all() else np.flatnonzero(~branches.closed),
            "DC links": [_link_data(link) for link in self.links] or None,
        }
        return {feature: data for feature, data in found.items() if data is not None}

    def names(self, kind: Literal["bus", "generator", "branch"]) -> Names:
        """How the source and the user name the elements of one kind."""
        if kind == "bus":
            return Names(kind, self.name, self.buses.number, self.buses.id, self.source.is_out_of_service, self.aliases)
        part = self.generators if kind == "generator" else self.branches
        return Names(kind, self.name, part.row, part.id, self.source.is_out_of_service, {})

    def bus_index(self, numbers: Any) -> Ints:
        """The indices of the buses with these numbers or ids."""
        wanted = np.asarray(numbers, dtype=object)
        return self.names("bus").indices(wanted.ravel().tolist()).reshape(wanted.shape)


def _link_data(link: Link) -> Floats:
    power = (link.p, link.pmin, link.pmax, link.loss, link.loss_rate)
    return np.hstack((link.row, link.buses, power, (0, 0), link.qmin, link.qmax))


def initial_admittance(bus_count: int, banks: Iterable[Bank]) -> Complexes:
    """What these banks add to each bus as they stand."""
    total = np.zeros(bus_count, dtype=complex)
    for bank in banks:
        total[bank.bus] += bank.admittances[bank.initial]
    return total
