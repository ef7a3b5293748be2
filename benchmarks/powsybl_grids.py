"""Seeded small grids as XIIDM and CGMES files, with random ids and orders of elements.

Each has two to four substations on a meshed transmission grid, with two- and three-winding transformers down to loads.
A voltage level has buses or nodes and breakers, and is one electrical bus. Tap changers and shunts may regulate.
"""

import io
import random
import re
import uuid
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

_NAMESPACE = "http://www.powsybl.org/schema/iidm/1_12"
_STEPS = 7


def _element(tag: str, parent: Element | None = None, **attributes: Any) -> Element:
    text = {name: str(value).lower() if isinstance(value, bool) else str(value) for name, value in attributes.items()}
    return Element(tag, text) if parent is None else SubElement(parent, tag, text)


@dataclass
class _Level:
    id: str
    kv: float
    has_nodes: bool
    bars: list[str]
    switches: list[Element] = field(default_factory=list)
    equipment: list[Element] = field(default_factory=list)
    load: str = ""


class _Grid:
    def __init__(self, draw: random.Random, taken: set[str]) -> None:
        self._draw, self._taken = draw, taken
        self._kv = draw.choice([220.0, 380.0])
        self._stations: list[tuple[list[_Level], list[Element]]] = []
        for _ in range(draw.randint(2, 4)):
            self._add_substation()
        tops = [levels[0] for levels, _ in self._stations]
        pairs = [(top, draw.choice(tops[:k])) for k, top in enumerate(tops) if k]
        self._lines = [self._line(*draw.sample(pair, 2)) for pair in [*pairs, tuple(draw.sample(tops, 2))]]
        self._add_generator(tops[0], 600.0, tops[0])
        for levels, _ in self._stations[1:]:
            if draw.random() < 0.6:
                own = draw.choice(levels)
                self._add_generator(own, 40.0, draw.choice([own, own, levels[0], None]))

    def xiidm(self) -> str:
        about = {"caseDate": "2024-01-15T10:00:00Z", "forecastDistance": 0, "sourceFormat": "seeded"}
        root = _element("network", xmlns=_NAMESPACE, id=uuid.UUID(int=self._draw.getrandbits(128)), **about)
        root.set("minimumValidationLevel", "STEADY_STATE_HYPOTHESIS")
        for levels, transformers in self._shuffled(self._stations):
            station = _element("substation", root, id=self._id(), country="FR")
            station.extend([*map(self._level_element, self._shuffled(levels)), *self._shuffled(transformers)])
        root.extend(self._shuffled(self._lines))
        return tostring(root, "unicode")

    def _shuffled(self, items: list[Any]) -> list[Any]:
        return self._draw.sample(items, len(items))

    def _id(self) -> str:
        draw = self._draw
        while True:
            word = "".join(draw.choices("ABMZabz", k=draw.randint(1, 4)))
            number, long = str(draw.randrange(10_000)), str(uuid.UUID(int=draw.getrandbits(128)))
            key = draw.choice([word, number, long, f"{word} {number}", f"{word}.é-{number}", f"0{number}"])
            if key not in self._taken:
                self._taken.add(key)
                return key

    def _level(self, kv: float) -> _Level:
        draw = self._draw
        level = _Level(self._id(), kv, draw.random() < 0.5, [self._id() for _ in range(draw.randint(1, 2))])
        if len(level.bars) == 2:
            ends = {"node1": 0, "node2": 1} if level.has_nodes else {"bus1": level.bars[0], "bus2": level.bars[1]}
            level.switches.append(_element("switch", id=self._id(), kind="BREAKER", retained=True, open=False, **ends))
        size, level.load = draw.uniform(3, 12) if kv < 100 else draw.uniform(10, 45), self._id()
        power = {"loadType": "UNDEFINED", "p0": round(size, 2), "q0": round(size * draw.uniform(0, 0.5), 2)}
        level.equipment.append(_element("load", id=level.load, **power, **self._terminal(level)))
        for _ in range(draw.choice([0, 0, 1, 1, 2])):
            self._add_shunt(level)
        return level

    def _terminal(self, level: _Level, side: int | str = "", *, is_open: bool = False) -> dict[str, Any]:
        bar = self._draw.randrange(len(level.bars))
        place: dict[str, Any] = {f"voltageLevelId{side}": level.id} if side else {}
        if not level.has_nodes:
            return (
                place
                | {f"connectableBus{side}": level.bars[bar]}
                | ({} if is_open else {f"bus{side}": level.bars[bar]})
            )
        node = len(level.bars) + len(level.switches)
        for kind, first, second, state in (("DISCONNECTOR", bar, node, False), ("BREAKER", node, node + 1, is_open)):
            ends = {"node1": first, "node2": second}
            level.switches.append(_element("switch", id=self._id(), kind=kind, retained=False, open=state, **ends))
        return place | {f"node{side}": node + 1}

    def _add_shunt(self, level: _Level) -> None:
        draw, count = self._draw, self._draw.randint(1, 3)
        siemens = draw.choice([1, 1, -1]) * draw.uniform(0.5, 2) * (1 if level.kv < 100 else 4) / level.kv**2
        control = {"voltageRegulatorOn": draw.random() < 0.4, "targetV": level.kv, "targetDeadband": self._band(level)}
        place = self._terminal(level, is_open=draw.random() < 0.3)
        shunt = _element("shunt", id=self._id(), sectionCount=draw.randint(0, count), **control, **place)
        if draw.random() < 0.6:
            _element("shuntLinearModel", shunt, bPerSection=siemens, gPerSection=0.0, maximumSectionCount=count)
        else:
            model = _element("shuntNonLinearModel", shunt)
            for section in range(1, count + 1):
                _element("section", model, b=siemens * section**1.2, g=0.0)
        level.equipment.append(shunt)

    def _band(self, level: _Level) -> float:
        return self._draw.choice([0.0, 0.001, 0.02]) * level.kv

    def _add_generator(self, level: _Level, most: float, regulated: _Level | None) -> None:
        draw = self._draw
        unit = _element("generator", id=self._id(), energySource="OTHER", minP=0.0, maxP=most, **self._terminal(level))
        target = round((regulated or level).kv * draw.uniform(1.0, 1.03), 2)
        settings = {"targetP": 0.3 * most, "targetQ": 2.0, "targetV": target, "voltageRegulatorOn": bool(regulated)}
        unit.attrib |= _element("", **settings).attrib
        if regulated and regulated is not level:
            _element("regulatingTerminal", unit, id=regulated.load)
        _element("minMaxReactiveLimits", unit, minQ=-0.6 * most, maxQ=0.6 * most)
        level.equipment.append(unit)

    def _add_substation(self) -> None:
        draw, top = self._draw, self._level(self._kv)
        kind = draw.choice(["three", "three", "two", "parallel", "none"])
        lower = [self._level(kv) for kv in {"three": (110.0, 20.0), "none": ()}.get(kind, (110.0,))]
        levels = [top, *lower]
        count = {"parallel": 2, "none": 0}.get(kind, 1)
        self._stations.append((levels, [self._transformer(self._shuffled(levels)) for _ in range(count)]))

    def _transformer(self, sides: list[_Level]) -> Element:
        draw, is_star = self._draw, len(sides) == 3
        transformer = _element("threeWindingsTransformer" if is_star else "twoWindingsTransformer", id=self._id())
        values: dict[str, Any] = {"ratedU0": sides[0].kv} if is_star else {}
        for side, level in enumerate(sides, 1):
            values |= {f"ratedU{side}": round(level.kv * draw.uniform(0.99, 1.01), 2)} | self._terminal(level, side)
        ohms = sides[0 if is_star else 1].kv ** 2 / 100
        for side in ("1", "2", "3") if is_star else ("",):
            values |= {f"r{side}": draw.uniform(0.002, 0.006) * ohms, f"x{side}": draw.uniform(0.04, 0.09) * ohms}
            values |= {f"g{side}": 0.0, f"b{side}": 0.0 if side in ("2", "3") else -draw.uniform(0, 0.004) / ohms}
        transformer.attrib |= _element("", **values).attrib
        lowest = min(sides, key=lambda level: level.kv)
        # PowSyBl allows a transformer one changer that regulates.
        regulating = draw.choice("123") if is_star else draw.choice(["", "", "none"])
        for side in sorted(draw.sample("123", draw.randint(0, 3))) if is_star else draw.choice([[], [""], [""]]):
            regulated = sides[int(side) - 1] if is_star else lowest
            self._add_changer(transformer, side, regulated, regulates=side == regulating and regulated.kv < self._kv)
        return transformer

    def _add_changer(self, transformer: Element, side: str, regulated: _Level, *, regulates: bool) -> None:
        low = self._draw.choice([0, 1, -3])
        position = {"lowTapPosition": low, "tapPosition": low + _STEPS // 2 + self._draw.randint(-1, 1)}
        control = {
            "regulationMode": "VOLTAGE",
            "regulationValue": regulated.kv,
            "targetDeadband": self._band(regulated),
        }
        changer = _element(f"ratioTapChanger{side}", transformer, **position, **control)
        changer.attrib |= {"loadTapChangingCapabilities": "true", "regulating": str(regulates).lower()}
        _element("terminalRef", changer, id=regulated.load)
        for step in range(_STEPS):
            _element("step", changer, r=0.0, x=0.0, g=0.0, b=0.0, rho=1 + 0.0125 * (step - _STEPS // 2))

    def _line(self, first: _Level, second: _Level) -> Element:
        ohms, x = self._kv**2 / 100, self._draw.uniform(0.02, 0.06)
        values = {"r": 0.15 * x * ohms, "x": x * ohms, "g1": 0.0, "g2": 0.0, "b1": 0.5 * x / ohms, "b2": 0.5 * x / ohms}
        return _element("line", id=self._id(), **values, **self._terminal(first, 1), **self._terminal(second, 2))

    def _level_element(self, level: _Level) -> Element:
        limits = {"lowVoltageLimit": 0.9 * level.kv, "highVoltageLimit": 1.1 * level.kv}
        kind = "NODE_BREAKER" if level.has_nodes else "BUS_BREAKER"
        element = _element("voltageLevel", id=level.id, nominalV=level.kv, topologyKind=kind, **limits)
        topology = _element("nodeBreakerTopology" if level.has_nodes else "busBreakerTopology", element)
        for node, bar in self._shuffled(list(enumerate(level.bars))):
            topology.append(
                _element("busbarSection", id=bar, node=node) if level.has_nodes else _element("bus", id=bar)
            )
        topology.extend(self._shuffled(level.switches))
        element.extend(self._shuffled(level.equipment))
        return element


def write_xiidm(seed: int, folder: Path) -> Path:
    path = folder / "grid.xiidm"
    path.write_text(_Grid(random.Random(seed), set()).xiidm(), "utf-8")
    return path


def write_cgmes(seed: int, folder: Path) -> Path:
    """Of version 2.4 or 3. One in six has two operators, and one in four no underscores before its ids."""
    import pypowsybl

    draw, taken, files = random.Random(f"CGMES {seed}"), set[str](), {}
    version, is_bare = draw.choice(["16", "100"]), draw.random() < 1 / 4
    for operator in "AB"[: 1 + (draw.random() < 1 / 6)]:
        grid = pypowsybl.network.load_from_string("grid.xiidm", _Grid(draw, taken).xiidm())
        options = {"base-name": operator, "cim-version": version, "modeling-authority-set": f"urn:operator:{operator}"}
        buffer = grid.save_to_binary_buffer("CGMES", {f"iidm.export.cgmes.{key}": x for key, x in options.items()})
        with zipfile.ZipFile(buffer) as archive:
            files |= {name: archive.read(name) for name in archive.namelist() if not name.endswith("_SV.xml")}
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name in draw.sample(sorted(files), len(files)):
            archive.writestr(name, re.sub(rb'(rdf:\w+="#?)_', rb"\1", files[name]) if is_bare else files[name])
    (folder / "grid.zip").write_bytes(packed.getvalue())
    return folder / "grid.zip"
