"""Finds elements by the names that their source gives them, and names them in turn."""

import unicodedata
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, Literal

import numpy as np

from ropf.arrays import Ints
from ropf.errors import InputError

Key = int | str


class Cell(str):
    """A name from a file, which knows where it stood."""

    where = ""


@dataclass(frozen=True, eq=False)
class Names:
    """An element goes by its id if it has one, and else by its number. A generator or branch also goes by its row."""

    kind: Literal["bus", "generator", "branch"]
    owner: str
    numbers: Ints
    ids: tuple[str, ...]
    is_out_of_service: Callable[[Any, Key], bool]
    aliases: Mapping[Key, int]

    @cached_property
    def keys(self) -> list[Key]:
        """Each element's name."""
        numbers: list[Key] = self.numbers.tolist()
        return [name or number for name, number in zip(self.ids, numbers, strict=True)] if self.ids else numbers

    def of(self, indices: Iterable[int]) -> list[Key]:
        return [self.keys[k] for k in indices]

    def find(self, key: object) -> int | None:
        """The index of the element of this name."""
        text = _text(key)
        return self._index[text] if text in self._index else self._loose_index.get(plain_spelling(text))

    def indices(self, keys: Iterable[Any]) -> Ints:
        """Raises `InputError` for a name that no element in service has."""
        found = []
        for key in keys:
            if (index := self.find(key)) is None:
                if self.is_out_of_service(self.kind, key):
                    raise InputError(f"{self.kind} {key} of {self.owner} is out of service")
                example = f"; its names are like '{self.keys[0]}'" if self.ids and self.ids[0] else ""
                raise InputError(f"{self.owner} has no {self.kind} {key}{getattr(key, 'where', '')}{example}")
            found.append(index)
        return np.array(found, dtype=np.int64)

    @cached_property
    def _index(self) -> dict[str, int]:
        rows = {} if self.kind == "bus" else {str(row): k for k, row in enumerate(self.numbers.tolist())}
        others = {_text(key): k for key, k in self.aliases.items()}
        return rows | others | {_text(key): k for k, key in enumerate(self.keys)}

    @cached_property
    def _loose_index(self) -> dict[str, int | None]:
        """None for a spelling that several elements share."""
        index: dict[str, int | None] = {}
        for text, k in self._index.items():
            index[plain_spelling(text)] = k if index.get(plain_spelling(text), k) == k else None
        return index


def plain_spelling(text: str) -> str:
    """Keyboards and spreadsheets differ in how they write accents and spaces."""
    return " ".join(unicodedata.normalize("NFKC", text).split())


def _text(key: object) -> str:
    is_whole = isinstance(key, Real) and not isinstance(key, bool) and key % 1 == 0
    return str(int(key)) if is_whole else str(key).strip()  # type: ignore[call-overload]


def positions(numbers: np.ndarray, wanted: np.ndarray) -> Ints:
    """Where each wanted value stands in the non-empty array `numbers`, or −1."""
    order = np.argsort(numbers)
    found = order[np.minimum(np.searchsorted(numbers[order], wanted), len(numbers) - 1)]
    return np.where(numbers[found] == wanted, found, -1).astype(np.int64)
