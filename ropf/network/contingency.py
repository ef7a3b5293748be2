"""An outage: the elements that fail together."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Contingency:
    """Indices into a network's branches, generators, banks and links."""

    name: str
    branches: tuple[int, ...] = ()
    generators: tuple[int, ...] = ()
    banks: tuple[int, ...] = ()
    links: tuple[int, ...] = ()
