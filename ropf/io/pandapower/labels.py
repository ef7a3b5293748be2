"""What a net says of its elements for people: names, zones and places on a map."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ropf.io.pandapower.elements import Element, Net
from ropf.network import Network
from ropf.network.model import Elements

# pandapower has only `zone`. Its converters and its users add the others.
_REGIONS = ("area", "zone", "country")


def with_labels(
    network: Network, net: Net, buses: list[Elements], units: list[Element], branches: list[Element]
) -> Network:
    """`buses`, `units` and `branches` have the net's elements behind the network's."""
    known = {kind: _texts(net.bus, kind) for kind in _REGIONS}
    geo = net.bus["geo"].to_dict() if "geo" in net.bus else {}
    # A bus inside an element lies where that element's first bus does.
    lying = list(buses)
    for start, end in zip(network.branches.from_bus.tolist(), network.branches.to_bus.tolist(), strict=True):
        lying[start], lying[end] = lying[start] or buses[end], lying[end] or buses[start]
    regions, points = [], []
    for members in lying:
        pairs = ((kind, known[kind].get(index)) for kind in _REGIONS for _, index in members)
        regions.append(tuple(dict.fromkeys((kind, text) for kind, text in pairs if text)))
        points.append(next(filter(None, (_point(geo.get(index)) for _, index in members)), (np.nan, np.nan)))
    x, y = np.reshape(points, (-1, 2)).T
    bank_names, link_names = _texts(net.shunt, "name"), _texts(net.dcline, "name")

    def index_of(device: Any) -> int:
        return int(device.element[1])

    return replace(
        network,
        buses=replace(network.buses, regions=tuple(regions) if any(regions) else (), x=x, y=y),
        generators=replace(network.generators, name=_names(net, units)),
        branches=replace(network.branches, name=_names(net, branches)),
        banks=tuple(replace(bank, name=bank_names.get(index_of(bank), "")) for bank in network.banks),
        links=tuple(replace(link, name=link_names.get(index_of(link), "")) for link in network.links),
    )


def _names(net: Net, elements: Sequence[Element]) -> tuple[str, ...]:
    texts = {table: _texts(net[table], "name") for table in {table for table, _ in elements}}
    names = tuple(texts[table].get(index, "") for table, index in elements)
    return names if any(names) else ()


def _texts(table: Any, column: str) -> dict[int, str]:
    """The column's values by index, without the missing ones. Zone 1 is often stored as 1.0."""
    values = table[column].dropna().items() if column in table else ()
    return {index: f"{value:.15g}" if isinstance(value, float) else str(value).strip() for index, value in values}


def _point(geo: Any) -> tuple[float, float] | None:
    """The place of a GeoJSON point, or the start of a busbar that is drawn as a line."""
    try:
        coordinates = (json.loads(geo) if isinstance(geo, str) else getattr(geo, "__geo_interface__", geo))[
            "coordinates"
        ]
        x, y = np.atleast_2d(np.array(coordinates, dtype=float))[0, :2].tolist()
    except (TypeError, ValueError, LookupError, RecursionError):
        return None
    return (x, y) if np.isfinite([x, y]).all() else None
