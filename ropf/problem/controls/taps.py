"""Tap changers. Behind each lies an inner node, whose W_ii is that of its bus times 1/ratio² = base + span·u."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from ropf.arrays import Bools, Floats, Ints
from ropf.errors import listing
from ropf.network import Network, TapChanger
from ropf.problem.controls.controls import Device
from ropf.problem.controls.kind import Action, Kind, Placement, bus_label, tidy
from ropf.problem.controls.levels import Line, line_through
from ropf.problem.grid import joined
from ropf.problem.lifted import OUTWARDS, Rows
from ropf.problem.model import LiftedModel, narrow
from ropf.problem.products import Ratios
from ropf.problem.scope import Element, Scope

if TYPE_CHECKING:
    from ropf.flow.remnant import Remnant

# In the row that gives a tap changer's product, terms cancel and leave their rounding behind. At level 0 that would
# prove an exact limit of zero infeasible. The room is this share of those terms.
_ROOM = 1e-10
# If this share of all branches have a tap changer at a ratio of 1 between equal voltages, they are lines.
_MOSTLY = 0.5


@dataclass(frozen=True, eq=False)
class TapChangers(Kind):
    """`initial` is over the network's tap changers, and `movable` has the one of each device."""

    initial: Ints
    movable: Ints
    lines: list[Line]
    devices: Sequence[Device]

    @classmethod
    def of(cls, network: Network, scope: Scope) -> Self:
        taps, branches, free = network.taps, network.branches, np.ones(len(network.taps), dtype=bool)
        if scope.is_restricted:
            free = scope.may_move("tap", branch_elements(network))[[tap.branch for tap in taps]]
        lines = [line_through(tuple(ratio**-2 for ratio in tap.ratios), tap.initial) for tap in taps]
        leader = list(range(len(taps)))
        for gang in _parallel(network) if scope.rules.parallel_taps == "together" else ():
            if free[gang].all() and (shared := _in_step(network, gang, lines)):
                for k, line in zip(gang, shared, strict=True):
                    leader[k], lines[k] = gang[0], line
            elif free[gang].any():
                held = network.names("branch").of(taps[k].branch for k in gang)
                scope.warn(f"parallel transformers that cannot all take a step stay: {listing('branch', held)}")
                free[gang] = False
        movable, is_line, names = np.flatnonzero(free), _are_lines(network), network.names("branch").keys
        admittance, devices = np.abs(1 / (branches.r + 1j * branches.x)) if taps else np.zeros(0), []
        for k in movable.tolist():
            tap, line = taps[k], lines[k]
            reach = abs(line.span) * admittance[tap.branch]
            devices.append(
                Device(
                    ("tap", names[taps[leader[k]].branch]),
                    _ends(network, tap)[0],
                    line.levels,
                    line.initial,
                    reach / 2,
                    stiffness=np.inf if is_line[k] else reach / len(line.levels),
                    twin=(*_ends(network, tap), tap.side, tap.ratios, len(line.levels)),
                    price=tap.price,
                )
            )
        return cls(np.array([tap.initial for tap in taps], np.int64), movable, [lines[k] for k in movable], devices)

    def positions(self, ranks: Ints) -> Ints:
        """Where these ranks put each of the network's tap changers."""
        positions = self.initial.copy()
        positions[self.movable] = [line.positions[rank] for line, rank in zip(self.lines, ranks.tolist(), strict=True)]
        return positions

    def base(self, network: Network) -> Network:
        if len(self.movable) == len(network.taps):
            return network
        return replace(_at(network, self.initial), taps=tuple(network.taps[k] for k in self.movable))

    def state(self, model: LiftedModel, placement: Placement) -> None:
        if not self.lines:
            return
        layout, controls = model.layout, model.problem.controls
        inner = layout.inner[len(model.ratios.device) :][: len(self.lines)]
        bus, (base, span) = layout.bus_of[inner], np.array([(line.base, line.span) for line in self.lines]).real.T
        levels = controls.by_position(placement.control, np.concatenate([line.levels for line in self.lines]))
        device = model.add_device_products(
            bus, levels, np.zeros(len(bus), complex), room=_ROOM * (1 + abs(base / span))
        )
        factor, product = model.devices.factor[device], model.devices.variable[device]
        model.ratios = joined([model.ratios, Ratios(device, base, span)])
        model.add_rows("ratio", Rows.of(layout.linear((1.0, inner), (-base, bus), (-span, product)), 0.0, 0.0))

        def bound_inner_nodes(lower: Floats, upper: Floats) -> None:
            least, most = np.sort([base + span * np.clip(end[factor], 0.0, 1.0) for end in (lower, upper)], axis=0)
            narrow(lower, upper, inner, least * lower[bus] * (1 - OUTWARDS), most * upper[bus] * (1 + OUTWARDS))

        model.implications.append(bound_inner_nodes)

    def apply(self, network: Network, ranks: Ints) -> Network:
        return _at(network, self.positions(ranks)) if network.taps else network

    def after(self, left: Remnant, network: Network) -> Self:
        stays = np.flatnonzero(np.isin(self.movable, left.taps)).tolist()
        devices = [replace(self.devices[k], bus=int(np.searchsorted(left.buses, self.devices[k].bus))) for k in stays]
        movable = np.searchsorted(left.taps, self.movable[stays])
        return type(self)(self.initial[left.taps], movable, [self.lines[k] for k in stays], devices)

    def elements(self, network: Network) -> list[Ints]:
        return [np.array([len(network.buses) + network.taps[k].branch]) for k in self.movable.tolist()]

    def describe(self, network: Network, device: int, rank: int) -> Action:
        tap, branches = network.taps[self.movable[device]], network.branches
        after = self.lines[device].positions[rank]
        return Action(
            "tap",
            "move tap",
            (branches.id and branches.id[tap.branch]) or int(branches.row[tap.branch]),
            branch_label(network, tap.branch),
            _ends(network, tap)[0],
            float(tap.ratios[tap.initial]),
            float(tap.ratios[after]),
            "ratio",
            (tap.steps[tap.initial], tap.steps[after]),
        )


def branch_label(network: Network, branch: int) -> str:
    """What people call a branch: its name, or else its two ends."""
    branches = network.branches
    ends = (bus_label(network, end[branch]) for end in (branches.from_bus, branches.to_bus))
    return (branches.name and tidy(branches.name[branch])) or " to ".join(ends)


def branch_elements(network: Network) -> list[Element]:
    branches = network.branches
    ends = zip(branches.from_bus.tolist(), branches.to_bus.tolist(), strict=True)
    names = zip(network.names("branch").keys, branches.name or [""] * len(branches), strict=True)
    return [Element(own, buses) for own, buses in zip(names, ends, strict=True)]


def _at(network: Network, positions: Ints) -> Network:
    tap, to_tap = network.ratios_at(positions)
    pairs = zip(network.taps, positions.tolist(), strict=True)
    taps = tuple(changer if changer.initial == k else replace(changer, initial=k) for changer, k in pairs)
    return replace(network, branches=replace(network.branches, tap=tap, to_tap=to_tap), taps=taps)


def _ends(network: Network, tap: TapChanger) -> tuple[int, int]:
    """The bus on the side of the tap changer, and that on the other."""
    ends = int(network.branches.from_bus[tap.branch]), int(network.branches.to_bus[tap.branch])
    return ends if tap.side == "from" else ends[::-1]


def _are_lines(network: Network) -> Bools:
    branches, kv, at = network.branches, network.buses.base_kv, [tap.branch for tap in network.taps]
    is_line = ((branches.tap == 1) & (branches.to_tap == 1) & (kv[branches.from_bus] == kv[branches.to_bus]))[at]
    return np.asarray(is_line & (is_line.sum() > _MOSTLY * len(branches)))


def _places(network: Network) -> list[Hashable]:
    """Each bus itself; but the star point of three windings goes by their buses, which a parallel one shares."""
    buses, branches, around = network.buses, network.branches, defaultdict(set)
    ends = np.concatenate((branches.from_bus, branches.to_bus))
    is_star = (np.bincount(ends, minlength=len(buses)) == 3) & (buses.pd == 0) & (buses.qd == 0)
    is_star[ends[~np.tile(branches.has_ratio | (branches.tap != 1), 2)]] = is_star[network.generators.bus] = False
    for bus, other in zip(ends.tolist(), np.roll(ends, len(branches)).tolist(), strict=True):
        if is_star[bus]:
            around[bus].add(other)
    return [frozenset(around[bus]) if len(around.get(bus, ())) == 3 else bus for bus in range(len(buses))]


def _parallel(network: Network) -> list[list[int]]:
    """The groups of two or more tap changers between the same buses."""
    places, groups = _places(network), defaultdict(list)
    for k, tap in enumerate(network.taps):
        groups[frozenset(places[bus] for bus in _ends(network, tap))].append(k)
    return [group for group in groups.values() if len(group) > 1]


def _in_step(network: Network, gang: list[int], lines: list[Line]) -> list[Line]:
    """The lines, turned so that a step shifts the voltage the same way, and cut to the steps that all can take."""
    lead = _ends(network, network.taps[gang[0]])
    turned = []
    for k in gang:
        near, far = _ends(network, network.taps[k])
        is_same_side = near == lead[0] or far == lead[1]
        agrees = (lines[k].span.real > 0) == (lines[gang[0]].span.real > 0)
        turned.append(lines[k] if agrees == is_same_side else lines[k].reversed())
    down = min(line.initial for line in turned)
    up = min(len(line.levels) - 1 - line.initial for line in turned)
    return [line.part(line.initial - down, line.initial + up) for line in turned] if down + up else []
