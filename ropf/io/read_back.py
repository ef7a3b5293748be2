"""Compares a saved file, as it reads back, with the solution that it is to hold.

Formats state one transformer or shunt in different ways, so the comparison is of what they do: each branch's overall
ratio and impedance, and each bus's whole admittance to ground.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ropf.arrays import Bools, Complexes, Floats, Ints
from ropf.errors import listing
from ropf.io.formats import format_of
from ropf.io.reading import PathLike
from ropf.network import Link, Network, State

# A share of the value, or of 1 p.u. if that is more. Every format but UCTE keeps more digits, and no flow acts on less.
_PRECISION = 1e-6
# UCTE's columns hold five digits.
_UCTE_PRECISION = 1e-4
# pandapower finds these units' outputs in its power flow, and has no column for them.
_SLACK_TABLES = ("ext_grid", "xward")


def differences(state: State, saved: Network, path: PathLike) -> list[str]:
    """What `saved`, which was read from a file of this name, has otherwise than the state. Empty if they agree."""
    is_ucte = Path(path).suffix.lower() in (".uct", ".ucte")
    match = _match(state.network, saved)
    if missing := list(_missing(state, match)):
        return missing
    comparison = _Comparison(state, saved, match, _UCTE_PRECISION if is_ucte else _PRECISION)
    has_voltages = not is_ucte and format_of(path) != "pandapower"
    return [
        *(comparison.voltages() if has_voltages else ()),
        *comparison.set_points(),
        *comparison.outputs(),
        *comparison.links(),
        *comparison.branches(),
        *comparison.shunts_and_loads(),
    ]


@dataclass(frozen=True, eq=False)
class _Match:
    """The saved network's index of each element, or −1.

    `renamed` marks the generators that were found by their bus. `is_converted` if another format became MATPOWER's.
    """

    bus: Ints
    generator: Ints
    branch: Ints
    renamed: Bools
    is_converted: bool


def _match(network: Network, saved: Network) -> _Match:
    is_converted = saved.source.format != network.source.format

    def found(kind: Literal["bus", "generator", "branch"]) -> Ints:
        names, there = network.names(kind), saved.names(kind)
        # MATPOWER's tables have the buses' numbers, and the other elements in their order.
        numbers = names.numbers.tolist() if kind == "bus" else range(1, len(names.keys) + 1)
        indices = map(there.find, numbers if is_converted else names.keys)
        return np.array([-1 if index is None else index for index in indices], dtype=np.int64)

    bus, generator, branch = found("bus"), found("generator"), found("branch")
    # CGMES names buses anew, so those are known by what is connected to them.
    for mine, theirs, index in (
        (network.generators.bus, saved.generators.bus, generator),
        (network.branches.from_bus, saved.branches.from_bus, branch),
        (network.branches.to_bus, saved.branches.to_bus, branch),
    ):
        unnamed = (bus[mine] < 0) & (index >= 0)
        bus[mine[unnamed]] = theirs[index[unnamed]]
    # A conversion to CGMES also renames units, such as those at a boundary.
    renamed = generator < 0
    for unit in np.flatnonzero(renamed).tolist():
        spare = np.setdiff1d(np.flatnonzero(saved.generators.bus == bus[network.generators.bus[unit]]), generator)
        generator[unit] = spare[0] if len(spare) else -1
    return _Match(bus, generator, branch, renamed, is_converted)


def _missing(state: State, match: _Match) -> Iterator[str]:
    network, closed = state.network, state.statuses()
    for kind in ("bus", "generator", "branch"):
        is_lacking = (getattr(match, kind) < 0) & (closed if kind == "branch" else True)
        if names := network.names(kind).of(np.flatnonzero(is_lacking)):
            yield f"it lacks {listing(kind, names)}"
    if names := network.names("branch").of(np.flatnonzero(~closed & (match.branch >= 0))):
        yield f"it has {listing('branch', names)} in service"


@dataclass(frozen=True, eq=False)
class _Comparison:
    state: State
    saved: Network
    match: _Match
    precision: float

    def voltages(self) -> Iterator[str]:
        network, there = self.state.network, self.saved.buses
        names, stored = network.names("bus").keys, self._stored_buses()
        yield from self._differing("the voltage of bus", names, there.vm[self.match.bus], self.state.vm, among=stored)
        # The same angle may be added throughout an island, and a whole turn anywhere.
        turn = np.exp(1j * (there.va[self.match.bus] - self.state.va))
        anchor = np.zeros(len(network.references), dtype=np.int64)
        anchor[network.island[stored]] = np.flatnonzero(stored)
        anchor = np.where(stored[network.references], network.references, anchor)
        angle = self.state.va + np.angle(turn / turn[anchor[network.island]])
        yield from self._differing("the angle of bus", names, angle, self.state.va, "°", np.degrees(1), stored)

    def set_points(self) -> Iterator[str]:
        state, mine, theirs = self.state, _regulators(self.state.network), _regulators(self.saved)
        index = np.array([*self.match.generator, *self._converters()], dtype=np.int64)
        if not len(index) or not len(theirs.names):
            return
        held, found, known = theirs.bus[index], theirs.set_point[index], index >= 0
        solved = np.full(len(self.saved.buses) + 1, np.nan)
        solved[self.match.bus] = state.vm
        expected = solved[held]
        if state.new_set_points is not None:
            pairs = zip(mine.bus.tolist(), mine.set_point.tolist(), strict=True)
            listed = np.array([state.new_set_points.get(bus, old) for bus, old in pairs])
            # MATPOWER's units regulate only their own buses, which a conversion must hold at the solved voltages.
            expected = np.where(self.match.is_converted & self._is_close(found, expected), expected, listed)
            changed = known & (held != np.append(self.match.bus, -1)[mine.bus])
            if changed.any() and not self.match.is_converted:
                yield f"it changes the regulation of {listing('unit', list(compress(mine.names, changed)))}"
        elif np.array_equal(state.vm, state.network.buses.vm):
            # A file's set points need not match its voltages, and it may be saved as it came.
            expected = np.where(self._is_close(found, mine.set_point), found, expected)
        regulating = known & (held >= 0) & ~np.isnan(expected)
        yield from self._differing("the set point of unit", mine.names, found, expected, among=regulating)

    def outputs(self) -> Iterator[str]:
        state, there, index = self.state, self.saved.generators, self.match.generator
        names, base, stored = state.network.names("generator").keys, state.network.base_mva, self._stored_units()
        stored &= ~self.match.renamed
        pg, qg = (values[index] * self.saved.base_mva / base for values in (there.pg, there.qg))
        yield from self._differing("the output of unit", names, pg, state.pg, " MW", base, stored)
        # The reactive power of a unit that regulates is a result, which not every format keeps.
        given = stored & (there.regulated_bus[index] < 0)
        yield from self._differing("the reactive output of unit", names, qg, state.qg, " MVAr", base, given)

    def links(self) -> Iterator[str]:
        """A file sets the power at one end of a link, and that at the other follows from its own model of losses."""
        network, count = self.state.network, len(self.state.network.generators)
        for k, (link, there) in enumerate(zip(network.links, self._saved_links(), strict=True)):
            name, solved = link.id or link.row, self.state.link_power[k].real
            if self.match.is_converted:
                found = self.saved.generators.pg[count + 2 * k : count + 2 * k + 2]
            elif there is not None:
                found = np.array([-there.p, there.p - there.loss - there.loss_rate * there.p])[self._ends(link, there)]
            else:
                found = np.zeros(0)
            if len(found) < 2:
                yield f"it lacks DC line {name}"
            elif not self._is_close(found, solved).any():
                yield from self._differing(
                    "the power of DC line", [name], -found[:1], -solved[:1], " MW", network.base_mva
                )

    def branches(self) -> Iterator[str]:
        network, there, index = self.state.network, self.saved.branches, self.match.branch
        mine, names, (tap, to_tap) = network.branches, network.names("branch").keys, self.state.ratios()
        ends, other_ends = (
            self.match.bus[[mine.from_bus, mine.to_bus]],
            np.array([there.from_bus, there.to_bus])[:, index],
        )
        closed = self.state.statuses()
        if (moved := (ends != other_ends).any(axis=0) & closed).any():
            yield f"it has other buses at the ends of {listing('branch', list(compress(names, moved)))}"
        ratio = (there.tap / there.to_tap)[index]
        yield from self._differing("the ratio of branch", names, ratio, tap / to_tap, "", among=closed)
        shift = mine.shift + np.angle(np.exp(1j * (there.shift[index] - mine.shift)))
        yield from self._differing("the phase shift of branch", names, shift, mine.shift, "°", np.degrees(1), closed)
        impedances = ((there.r + 1j * there.x) * there.to_tap**2)[index], (mine.r + 1j * mine.x) * to_tap**2
        yield from self._differing("the impedance of branch", names, *impedances, among=closed)

    def shunts_and_loads(self) -> Iterator[str]:
        network, saved, index = self.state.network, self.saved, self.match.bus
        names, base, shunt = network.names("bus").keys, network.base_mva, self.state.admittance()
        whole = saved.buses.gs + 1j * saved.buses.bs + _to_ground(saved, saved.branches.tap, saved.branches.to_tap)
        ratios = self.state.ratios()
        found = whole[index] - _to_ground(network, ratios[0], ratios[1], self.state.statuses())
        yield from self._differing("the shunt at bus", names, found, shunt, " MVA", base)
        found, load = (buses.pd + 1j * buses.qd for buses in (saved.buses, network.buses))
        found, units = found[index], saved.generators
        # The load beside a renamed unit may have become a part of its output.
        for mine in np.flatnonzero(self.match.renamed).tolist():
            bus, theirs = network.generators.bus[mine], self.match.generator[mine]
            found[bus] += complex(self.state.pg[mine] - units.pg[theirs], self.state.qg[mine] - units.qg[theirs])
            found[bus] = found[bus] if units.regulated_bus[theirs] < 0 else complex(found[bus].real, load[bus].imag)
        yield from self._differing("the load at bus", names, found, load, " MVA", base)

    def _stored_buses(self) -> Bools:
        """PowSyBl's files have no voltage for a bus inside an element, such as a star point."""
        return ~np.isin(self.match.bus, list(getattr(self.saved.source, "inner", {}).values()))

    def _stored_units(self) -> Bools:
        origin, rows = self.saved.origin, self.saved.generators.row[self.match.generator].tolist()
        return np.array([not origin or origin.generators[row][0][0] not in _SLACK_TABLES for row in rows], dtype=bool)

    def _saved_links(self) -> list[Link | None]:
        there = {link.id or link.row: link for link in self.saved.links}
        return [there.get(link.id or link.row) for link in self.state.network.links]

    def _ends(self, link: Link, there: Link) -> list[int]:
        """A link runs in the direction of its schedule, so one without power may read back the other way round."""
        return [0, 1] if self.match.bus[link.buses[0]] == there.buses[0] else [1, 0]

    def _converters(self) -> Iterator[int]:
        """The place of each converter among the saved network's regulators, or −1."""
        network = self.state.network
        for k, (link, there) in enumerate(zip(network.links, self._saved_links(), strict=True)):
            if self.match.is_converted:
                places = [len(network.generators) + 2 * k + end for end in (0, 1)]
                yield from (place if place < len(self.saved.generators) else -1 for place in places)
            elif there is None:
                yield from (-1, -1)
            else:
                first = len(self.saved.generators) + 2 * self.saved.links.index(there)
                yield from (first + end for end in self._ends(link, there))

    def _is_close(self, found: np.ndarray, expected: np.ndarray) -> Bools:
        return np.asarray(abs(found - expected) <= self.precision * np.maximum(abs(expected), 1.0))

    def _differing(
        self,
        what: str,
        names: Sequence[Any],
        found: np.ndarray,
        expected: np.ndarray,
        unit: str = " p.u.",
        scale: float = 1.0,
        among: Bools | bool = True,
    ) -> Iterator[str]:
        """One phrase about the largest difference, if there is any. `scale` turns a value into the unit."""
        wrong = np.flatnonzero(~self._is_close(found, expected) & among)
        if len(wrong):
            k = wrong[abs(found - expected)[wrong].argmax()]
            more = f" (and {len(wrong) - 1} more)" if len(wrong) > 1 else ""
            yield f"{what} {names[k]} is {found[k] * scale:.7g}{unit} instead of {expected[k] * scale:.7g}{unit}{more}"


@dataclass(frozen=True, eq=False)
class _Regulators:
    """The generators, and then both converters of each link."""

    names: list[Any]
    bus: Ints
    set_point: Floats


def _regulators(network: Network) -> _Regulators:
    units, links = network.generators, network.links
    return _Regulators(
        [*network.names("generator").keys, *(f"{k.id or k.row} ({end})" for k in links for end in ("from", "to"))],
        np.array([*units.regulated_bus, *(bus for link in links for bus in link.regulated_bus)], dtype=np.int64),
        np.array([*units.set_point, *(value for link in links for value in link.set_point)]),
    )


def _to_ground(network: Network, tap: Floats, to_tap: Floats, closed: Bools | bool = True) -> Complexes:
    """What each bus sees of its closed branches' admittances to ground."""
    branches, total = network.branches, np.zeros(len(network.buses), dtype=complex)
    np.add.at(total, branches.from_bus, closed * (branches.y_terminal + (0.5j * branches.b + branches.y_from) / tap**2))
    np.add.at(total, branches.to_bus, closed * (0.5j * branches.b + branches.y_to) / to_tap**2)
    return total
