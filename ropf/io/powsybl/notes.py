"""Gathers the elements that each warning is about."""

import math
from collections import defaultdict

from ropf.errors import InputError, listing


class Notes:
    def __init__(self) -> None:
        self._named: dict[tuple[str, str], list[str]] = defaultdict(list)

    def add(self, message: str, noun: str, name: str) -> None:
        self._named[message, noun].append(name)

    def warnings(self) -> list[str]:
        return [f"{message}: {listing(noun, names)}" for (message, noun), names in self._named.items()]


def check_finite(noun: str, name: str, **values: complex) -> None:
    """Values this large overflow when they are squared."""
    for what, value in values.items():
        if not math.hypot(value.real, value.imag) < 1e100:
            raise InputError(f"the {what.replace('_', ' ')} of {noun} {name} is not a finite number")
