"""A profile, whatever it was read from, and the network of each of its periods."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ropf.arrays import Bools, Floats
from ropf.errors import InputError
from ropf.io.reading import naming
from ropf.network import Network
from ropf.network.loads import with_loads
from ropf.network.regions import buses_in

# A week of quarter hours has 672. Every period's problem is held in memory.
MOST_PERIODS = 1000

_UNIT = r"(?:[(\[](?:mw|mvar|p\.?u\.?|factor)[)\]])?"
_HEADING = re.compile(rf"(load|active|p|q|gen)\s*(?::\s*(\S.*?))?\s*{_UNIT}", re.I)
# No grid's load changes by more. Such a factor is a percentage, or in MW.
_MOST_FACTOR = 20.0


def column_name(heading: str) -> str | None:
    """A heading in its normal form, such as "p:14" for "P: 14 (MW)". None if it is not that of a column of values."""
    if not (found := _HEADING.fullmatch(heading.strip())):
        return None
    kind, at = found[1].lower(), found[2]
    return f"{kind}:{at}" if at else kind if kind in ("load", "active") else None


@dataclass(frozen=True)
class Profile:
    """Each of the `columns` has a value for each of the `labels`. `hours` is empty if those are no times.

    `load` and `load:AREA` are factors on the consumption, and `active` and `active:AREA` on its active power alone.
    They multiply. Then `p:BUS` and `q:BUS` replace a bus's load, in MW and MVAr. `gen:ID` is a unit's planned MW.
    """

    labels: Sequence[str]
    hours: Sequence[float]
    columns: Mapping[str, Sequence[float]]
    warnings: tuple[str, ...] = ()

    def statement(self) -> dict[str, Any]:
        return {name: list(values) for name, values in self.columns.items()}

    def part(self, first: int, last: int) -> "Profile":
        """These periods, counted from 1."""
        if last > len(self.labels):
            raise InputError(f"there are {len(self.labels)} periods, so there is no period {last}")
        kept = slice(first - 1, last)
        columns = {name: values[kept] for name, values in self.columns.items()}
        return replace(self, labels=self.labels[kept], hours=self.hours[kept], columns=columns)

    def networks(self, network: Network) -> Iterator[Network]:
        """Raises `InputError` for a column that names nothing in the network."""
        parts, count, base = network.source.load_parts(network), len(network.buses), network.base_mva
        columns = [(*self._target(network, name), values) for name, values in self.columns.items()]
        single = [(kind, chosen.tobytes()) for kind, chosen, _ in columns if kind not in ("load", "active")]
        if len(set(single)) < len(single):
            raise InputError("two columns of the profile are for the same element, under different names")
        for period in range(len(self.labels)):
            given = {"load": np.ones(count), "active": np.ones(count), "p": np.full(count, np.nan)}
            given |= {"q": np.full(count, np.nan), "gen": np.full(len(network.generators), np.nan)}
            for kind, chosen, values in columns:
                is_factor = kind in ("load", "active")
                given[kind][chosen] = given[kind][chosen] * values[period] if is_factor else values[period] / base
            load = network.buses.pd + 1j * network.buses.qd + (given["load"] - 1) * parts[0]
            active = (given["active"] - 1) * given["load"] * parts[0].real
            added = np.where(np.isnan(given["p"]), active, given["p"] - load.real)
            added = added + 1j * np.nan_to_num(given["q"] - load.imag)
            yield _planned(with_loads(network, parts, given["load"], added), given["gen"])

    def _target(self, network: Network, name: str) -> tuple[str, Bools]:
        kind, _, at = name.partition(":")
        with naming(f"the profile's column {name}"):
            if kind not in ("load", "active"):
                names = network.names("generator" if kind == "gen" else "bus")
                return kind, np.arange(len(names.keys)) == names.indices([at])[0]
            for label, value in zip(self.labels, self.columns[name], strict=True):
                if not 0 <= value <= _MOST_FACTOR:
                    raise InputError(
                        f"it is {value:g} in the period {label}, but must be a factor from 0 to {_MOST_FACTOR:g}, such "
                        "as 0.85; for MW use p:BUS"
                    )
            return kind, buses_in(network, [at]) if at else np.ones(len(network.buses), dtype=bool)


def _planned(network: Network, plan: Floats) -> Network:
    """A unit whose output is fixed stays so, at its planned value."""
    if np.isnan(plan).all():
        return network
    units = network.generators
    pmin, pmax = np.where(np.isnan(plan) | (units.pmin < units.pmax), [units.pmin, units.pmax], plan)
    planned = replace(units, pg=np.where(np.isnan(plan), units.pg, plan), pmin=pmin, pmax=pmax)
    return replace(network, generators=planned)
