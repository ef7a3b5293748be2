"""Gathers a list's outages, with all that is wrong in it and all that has no effect."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from ropf.errors import InputError, listing
from ropf.io.contingencies.catalogue import KINDS, Catalogue, Kind
from ropf.network import Contingency, Network

# Every branch and unit of the 82,000-bus case are 115,000.
MOST_OUTAGES = 200_000
MOST_ELEMENTS = 1_000_000
_FAULTS_SHOWN = 5
# After so many, the list is for another grid.
_MOST_FAULTS = 100


class ContingencyList(tuple[Contingency, ...]):
    """Outages with distinct names. `warnings` say what the list has beyond them."""

    warnings: tuple[str, ...] = ()


@dataclass
class _Draft:
    where: str
    elements: dict[Kind, set[int]] = field(default_factory=dict)


class ListBuilder:
    """A reader names an outage by `begin` or `resume`, and then adds its elements, all inside `at`."""

    def __init__(self, network: Network) -> None:
        self.catalogue, self.warnings = Catalogue(network), list[str]()
        self._drafts: dict[str, _Draft] = {}
        self._open, self._where, self._elements = _Draft(""), "", 0
        self._faults: list[str] = []
        self._idle: list[str] = []
        self._repeats: dict[str, int] = {}

    @contextmanager
    def at(self, where: str) -> Iterator[None]:
        """An `InputError` in here is noted with this place, so that the user learns of several at once."""
        self._where = where
        try:
            yield
        except InputError as error:
            self._faults.append(f"{where}: {error}" if where else str(error))
        for count, most, what in (
            (len(self._drafts), MOST_OUTAGES, "outages"),
            (self._elements, MOST_ELEMENTS, "elements"),
        ):
            if count > most:
                raise InputError(f"{where}: the list has more than the limit of {most:,} {what}")
        if len(self._faults) >= _MOST_FAULTS:
            raise self._error("and many more: is this list for another grid?")

    def begin(self, name: str) -> None:
        """A new outage. One with the name of an earlier one is numbered."""
        unique = name
        while unique in self._drafts:
            self._repeats[name] = self._repeats.get(name, 1) + 1
            unique = f"{name}#{self._repeats[name]}"
        self.resume(unique)

    def resume(self, name: str) -> None:
        """The outage of this name, which is new if there is none."""
        self._open = self._drafts.setdefault(name, _Draft(self._where))

    def add(self, kind: Kind, indices: Iterable[int]) -> None:
        before = len(elements := self._open.elements.setdefault(kind, set()))
        elements.update(indices)
        self._elements += len(elements) - before

    def add_found(self, kind: Kind, indices: list[int], name: object) -> None:
        """What the catalogue has found for this name, which is nothing if that is out of service."""
        self.add(kind, indices)
        if not indices:
            self._idle.append(f"{name} ({self._where})")

    def finish(self) -> ContingencyList:
        if self._faults:
            raise self._error(f"and {len(self._faults) - _FAULTS_SHOWN} more")
        outages, empty = [], []
        for name, draft in self._drafts.items():
            if any(draft.elements.values()):
                outages.append(Contingency(name, *(tuple(sorted(draft.elements.get(kind, ()))) for kind in KINDS)))
            else:
                empty.append(f"{name} ({draft.where})")
        if not outages:
            raise InputError("no outage in the list has an element in service" if empty else "there is no outage")
        found = ContingencyList(outages)
        remarks = (
            ("what is out of service already cannot fail", "element", self._idle),
            ("an outage without an element in service is left out", "outage", empty),
            ("outages with the name of an earlier one are kept, and numbered", "name", self._repeats),
        )
        found.warnings = (
            *self.warnings,
            *(f"{text}: {listing(noun, items)}" for text, noun, items in remarks if items),
        )
        return found

    def _error(self, rest: str) -> InputError:
        return InputError("\n  ".join(self._faults[:_FAULTS_SHOWN] + [rest] * (len(self._faults) > _FAULTS_SHOWN)))
