"""What `pypowsybl` has no table for, read and changed in the grid's XIIDM text."""

import io
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any
from xml.etree import ElementTree

from ropf.io.powsybl.documents import open_model
from ropf.io.powsybl.library import export, load

WITH_DC_GRIDS = {"iidm.export.xml.force-export-network-with-beta-features": "true"}
# The shares of a load that are proportional to each power of the voltage.
Shares = dict[float, float]
# An active power in MW, with the least and the most reactive power there in MVAr.
Point = tuple[float, float, float]


@dataclass
class Details:
    """By id: the active and reactive shares of voltage-dependent loads, and boundary lines' reactive limits."""

    load_models: dict[str, tuple[Shares, Shares]] = field(default_factory=dict)
    reactive_limits: dict[str, list[Point]] = field(default_factory=dict)


def read_details(grid: Any) -> Details:
    text, details = _text(grid), Details()
    if b"zipModel" not in text and b"exponentialModel" not in text and b"generationTarget" not in text:
        return details
    for _, element in ElementTree.iterparse(io.BytesIO(text)):
        key = element.get("id", "")
        if _tag(element) == "load":
            for model in _within(element, "zipModel"):
                p, q = ({float(k): float(model.attrib[f"c{k}{part}"]) for k in (0, 1, 2)} for part in "pq")
                details.load_models[key] = (p, q)
            for model in _within(element, "exponentialModel"):
                details.load_models[key] = ({float(model.attrib["np"]): 1.0}, {float(model.attrib["nq"]): 1.0})
        elif _tag(element) == "boundaryLine":
            if points := [*_within(element, "minMaxReactiveLimits"), *_within(element, "point")]:
                values = [(point.get("p", "0"), point.attrib["minQ"], point.attrib["maxQ"]) for point in points]
                details.reactive_limits[key] = sorted((float(p), float(low), float(high)) for p, low, high in values)
        elif _tag(element) == "voltageLevel":
            element.clear()
    return details


def with_winding_controls(grid: Any, changes: Mapping[tuple[str, int], Mapping[str, Any]]) -> Any:
    """A copy of the grid with changes to the tap changers of three-winding transformers, named as in their table."""
    root = ElementTree.fromstring(_text(grid))
    for transformer in _within(root, "threeWindingsTransformer"):
        for winding in (1, 2, 3):
            for column, value in changes.get((transformer.attrib["id"], winding), {}).items():
                changer = next(_within(transformer, f"ratioTapChanger{winding}"))
                # From XIIDM 1.18 on, the regulation is an element of its own.
                holder = next(_within(changer, "voltageRegulation"), changer)
                target = "regulationValue" if holder is changer else "targetValue"
                name = {"target_v": target, "target_deadband": "targetDeadband", "regulating": "regulating"}[column]
                holder.set(name, str(value).lower())
    return load(open_model("grid.xiidm", ElementTree.tostring(root, "utf-8", xml_declaration=True)))[0]


def _text(grid: Any) -> bytes:
    return export(grid, "XIIDM", {"iidm.export.xml.indent": "false", **WITH_DC_GRIDS})[0][1]


def _tag(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]


def _within(element: ElementTree.Element, tag: str) -> Iterator[ElementTree.Element]:
    return (inner for inner in element.iter() if _tag(inner) == tag)
