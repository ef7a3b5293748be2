"""Finds the buses of an area, a zone or a country by its name."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from ropf.arrays import Bools
from ropf.errors import InputError, listing
from ropf.network.model import Network
from ropf.network.names import Key

# A name without its kind of region is looked for among these, in this order.
_REGIONS = ("area", "country", "zone")
_SHOWN = 12


def buses_in(network: Network, areas: Iterable[Key]) -> Bools:
    """A name may follow its kind, as in "zone:7". Raises `InputError` for one that the network does not have."""
    members, inside = defaultdict(list), np.zeros(len(network.buses), dtype=bool)
    for bus, regions in enumerate(network.buses.regions):
        for kind, name in regions:
            members[f"{kind}:{folded(name)}"].append(bus)
    for area in areas:
        spellings = (folded(area), *(f"{kind}:{folded(area)}" for kind in _REGIONS))
        if (found := next((text for text in spellings if text in members), None)) is None:
            known = sorted(members, key=lambda text: (text.split(":")[0], len(text), text))
            hint = f"it has {listing('region', known[:_SHOWN])}" if known else "its file states none"
            raise InputError(f"{network.name} has no area, zone or country {area}; {hint}")
        inside[members[found]] = True
    return inside


def folded(name: object) -> str:
    """A name without regard to its spaces and letter case."""
    return " ".join(str(name).split()).casefold()
