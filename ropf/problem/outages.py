"""The outages that a point must withstand, as a problem states them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ropf.errors import InputError
from ropf.flow import Limits
from ropf.io.contingencies import Contingencies, ContingencyList, read_contingencies
from ropf.network import Contingency, Network

_WORDS = ("n-1", "branches")
_ELEMENTS = ("branches", "generators", "banks", "links")


@dataclass(frozen=True, eq=False)
class Outages:
    """`limits` hold after each of those `listed`. `word` is "n-1" or "branches" if that has made the list."""

    listed: ContingencyList
    limits: Limits
    word: str | None = None

    @staticmethod
    def of(given: Contingencies | ContingencyList, network: Network, limits: Limits) -> "Outages":
        if isinstance(given, ContingencyList):
            _check_indices(given, network)
            return Outages(given, limits)
        word = given.lower() if isinstance(given, str) and given.lower() in _WORDS else None
        return Outages(read_contingencies(given, network), limits, word)

    def __len__(self) -> int:
        return len(self.listed)

    def statement(self) -> str | list[dict[str, Any]]:
        """Elements are counted from 0 in the network, which the case's fingerprint fixes."""
        return self.word or [
            {"name": outage.name, **{kind: list(own) for kind in _ELEMENTS if (own := getattr(outage, kind))}}
            for outage in self.listed
        ]


def restated(statement: str | Sequence[Mapping[str, Any]]) -> str | ContingencyList:
    """The inverse of `Outages.statement`. A stored result must not be able to name a file."""
    if isinstance(statement, str):
        if statement not in _WORDS:
            raise InputError(f"a result cannot state its outages as {statement!r}")
        return statement
    return ContingencyList(
        Contingency(str(row["name"]), *(tuple(map(int, row.get(kind, ()))) for kind in _ELEMENTS)) for row in statement
    )


def _check_indices(outages: ContingencyList, network: Network) -> None:
    for outage in outages:
        for kind in _ELEMENTS:
            if not all(0 <= k < len(getattr(network, kind)) for k in getattr(outage, kind)):
                raise InputError(f"the outage {outage.name} has {kind} that {network.name} lacks")
