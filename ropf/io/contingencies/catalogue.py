"""Finds the equipment that can fail, by the names that the case gives it."""

import re
from collections import defaultdict
from functools import cached_property
from typing import Literal

from ropf.errors import InputError
from ropf.network import Network
from ropf.network.names import Key

Kind = Literal["branch", "gen", "shunt", "link"]
KINDS: tuple[Kind, ...] = ("branch", "gen", "shunt", "link")

# How the readers name a winding after its transformer, and the middle of a tie line after the line.
_WINDING = re.compile(r"(\d+-\d+-\d+:.*):w[123]|(.+) \(winding [123]\)|(trafo3w \d+) [hml]v")
_BOUNDARY = " (boundary)"


class Catalogue:
    """Its answers are indices into the network. An element that is out of service has none."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.buses, self.units, self.branches = (network.names(kind) for kind in ("bus", "generator", "branch"))
        self._fused = set(map(str, network.fused_branches))

    @cached_property
    def assemblies(self) -> dict[str, list[int]]:
        """The branches of each three-winding transformer and tie line, which fail together."""
        lines, found = self.network.branches, defaultdict(list)
        for k, name in enumerate(lines.id):
            far = str(self.buses.keys[lines.to_bus[k]])
            if match := _WINDING.fullmatch(name):
                found[match[match.lastindex or 0]].append(k)
            elif far.endswith(_BOUNDARY):
                found[far.removesuffix(_BOUNDARY)].append(k)
        return dict(found)

    def find(self, kind: Kind, key: Key, *, by_row: bool = True) -> list[int]:
        """Raises `InputError` for a name that the case lacks. Unless `by_row`, only an id is a name."""
        if (found := self.look_up(kind, key, by_row=by_row)) is None:
            example = next(filter(None, self._ids(kind)), None)
            hint = f"; its names are like '{example}'" if example else ""
            raise InputError(f"{self.network.name} has no {kind} {str(key)[:80]}{hint}")
        return found

    def look_up(self, kind: Kind, key: Key, *, by_row: bool = True) -> list[int] | None:
        """The same, with None for a name that the case lacks."""
        text = str(key).strip()
        if kind in ("shunt", "link"):
            return self._device(kind, text, by_row)
        names = self.branches if kind == "branch" else self.units
        if kind == "branch" and text in self._fused:
            raise InputError(f"branch {text} has no impedance, so its buses are fused: give it a small reactance")
        if (index := names.find(key)) is not None and (by_row or names.keys[index] == text):
            return [index]
        if kind == "branch" and text in self.assemblies:
            return self.assemblies[text]
        spellings = [int(text) if text.isdecimal() and len(text) < 20 and by_row else text, f"{text}:w1"]
        is_out = index is None and any(names.is_out_of_service(names.kind, spelling) for spelling in spellings)
        return [] if is_out else None

    def at_bus(self, key: Key) -> dict[Kind, list[int]]:
        """All that is connected to a bus."""
        network, bus = self.network, self.buses.find(key)
        if bus is None and not self.buses.is_out_of_service("bus", key):
            raise InputError(f"{network.name} has no bus {key}")
        if bus in network.aliases.values():
            raise InputError(f"bus {key} is fused with another, so it cannot fail alone")
        lines = network.branches
        return {
            "branch": ((lines.from_bus == bus) | (lines.to_bus == bus)).nonzero()[0].tolist(),
            "gen": (network.generators.bus == bus).nonzero()[0].tolist(),
            "shunt": [k for k, bank in enumerate(network.banks) if bank.bus == bus],
            "link": [k for k, link in enumerate(network.links) if bus in link.buses],
        }

    def name(self, kind: Kind, index: int) -> Key:
        """A name by which `find` has this element. A shunt without an id goes by its bus."""
        if kind == "shunt":
            return self.network.banks[index].id or self.buses.keys[self.network.banks[index].bus]
        if kind == "link":
            return self.network.links[index].id or int(self.network.links[index].row)
        return (self.branches if kind == "branch" else self.units).keys[index]

    def _ids(self, kind: Kind) -> list[str]:
        if kind in ("shunt", "link"):
            return [device.id for device in (self.network.banks if kind == "shunt" else self.network.links)]
        return list((self.branches if kind == "branch" else self.units).ids)

    @cached_property
    def _devices(self) -> dict[tuple[str, str | int], list[int]]:
        """Shunts and links by their ids, and by their bus's index or their row."""
        found: dict[tuple[str, str | int], list[int]] = defaultdict(list)
        for kind, keys in (
            ("shunt", [(bank.id, int(bank.bus)) for bank in self.network.banks]),
            ("link", [(link.id, int(link.row)) for link in self.network.links]),
        ):
            for k, (name, number) in enumerate(keys):
                found[kind, number].append(k)
                if name:
                    found[kind, name].append(k)
        return dict(found)

    def _device(self, kind: Kind, text: str, by_row: bool) -> list[int] | None:
        if (kind, text) in self._devices or not by_row:
            return self._devices.get((kind, text))
        row = int(text) if text.isdecimal() and len(text) < 20 else None
        number = self.buses.find(text) if kind == "shunt" else row
        return None if number is None else self._devices.get((kind, number))
