"""Gathers the elements that each warning is about, those that are not modelled, and those that are read anew."""

import math
from collections import defaultdict

from ropf.errors import InputError, listing

_Named = dict[tuple[str, str], list[str]]


class Notes:
    def __init__(self) -> None:
        self._warned: _Named = defaultdict(list)
        self._revised: _Named = defaultdict(list)
        self.left_out: list[str] = []

    def add(self, message: str, noun: str, name: str) -> None:
        self._warned[message, noun].append(name)

    def leave_out(self, what: str, name: str) -> None:
        """For `Network.left_out`."""
        self.left_out.append(f"{what} {name}")

    def revise(self, clause: str, noun: str, name: str) -> None:
        """For `Source.revisions`: an earlier release posed another problem because of this element."""
        self._revised[clause, noun].append(name)

    def warnings(self) -> list[str]:
        return [f"{message}: {listing(noun, names)}" for (message, noun), names in self._warned.items()]

    def revisions(self) -> tuple[str, ...]:
        return tuple(f"{clause} ({listing(noun, names)})" for (clause, noun), names in self._revised.items())


def check_finite(noun: str, name: str, **values: complex) -> None:
    """Values this large overflow when they are squared."""
    for what, value in values.items():
        if not math.hypot(value.real, value.imag) < 1e100:
            raise InputError(f"the {what.replace('_', ' ')} of {noun} {name} is not a finite number")
