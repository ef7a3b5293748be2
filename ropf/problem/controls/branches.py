"""Branches as controls. Rank 0 is closed, and rank 1 is open."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Self

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Bools, Ints
from ropf.errors import InputError, listing
from ropf.network import Network
from ropf.problem.constraints.limits import stated_angles
from ropf.problem.constraints.openings import add_openings
from ropf.problem.controls.controls import Device
from ropf.problem.controls.kind import Action, Kind, Placement
from ropf.problem.controls.taps import branch_elements, branch_label
from ropf.problem.lifted import Domain, Rows
from ropf.problem.model import LiftedModel
from ropf.problem.scope import Scope
from ropf.problem.topology import Topology

if TYPE_CHECKING:
    from ropf.flow.remnant import Remnant

# What a branch without a rating is taken to carry, in per unit. It only orders the first branchings.
_USUAL_FLOW = 1.0


@dataclass(frozen=True, eq=False)
class BranchSwitches(Kind):
    """`branch` has the one of each device. Only the intact grid has a `topology`."""

    branch: Ints
    devices: Sequence[Device]
    topology: Topology | None = None
    count: int = 0

    @classmethod
    def of(cls, network: Network, scope: Scope) -> Self:
        branches, names, free = network.branches, network.names("branch"), listed_branches(network, scope)
        if (stuck := ~branches.closed & ~free).any():
            raise InputError(
                f"{listing('branch', names.of(np.flatnonzero(stuck)))}: out of service and not free to close; "
                "name it among the branches to switch, and leave it unlocked"
            )
        if not free.any():
            return cls(np.flatnonzero(free), ())
        topology = Topology(network, [outage.branches for outage in scope.outages])
        every = np.ones(len(branches), dtype=bool)
        feeders, needed = Topology(network).needed(every), topology.needed(every)
        assert feeders is not None and needed is not None
        for held, why in (
            (feeders | (branches.from_bus == branches.to_bus), "it alone feeds a part of the grid"),
            (~network.source.whole_branches(network), "it is a part of a larger element"),
            (needed & ~feeders, "without it an outage would cut off more"),
        ):
            if (held := held & free & branches.closed).any():
                scope.warn(f"left closed, since {why}: {listing('branch', names.of(np.flatnonzero(held)))}")
                free &= ~held
        rate = np.where(np.isfinite(branches.rate), branches.rate, _USUAL_FLOW)
        devices = [
            Device(
                ("branch", names.keys[k]),
                int(branches.from_bus[k]),
                np.array([0.0, 1.0]),
                int(not branches.closed[k]),
                float(min(rate[k], 10 * _USUAL_FLOW)),
                is_switch=True,
                is_abrupt=True,
            )
            for k in np.flatnonzero(free).tolist()
        ]
        return cls(np.flatnonzero(free), devices, topology if devices else None, len(branches))

    @property
    def restricts(self) -> bool:
        return self.topology is not None

    def narrowed(self, first: Ints, last: Ints) -> tuple[Ints, Ints]:
        assert self.topology is not None
        closed = np.ones(self.count, dtype=bool)
        closed[self.branch] = first == 0
        needed = self.topology.needed(closed)
        return first, np.zeros_like(last) if needed is None else np.where(needed[self.branch], 0, last)

    def base(self, network: Network) -> Network:
        if not self.devices:
            return network
        branches, is_switched = network.branches, np.isin(np.arange(len(network.branches)), self.branch)
        unlimited = {
            name: np.where(is_switched, limit, getattr(branches, name))
            for name, limit in (("rate", np.inf), ("to_rate", np.inf), ("angle_min", -np.inf), ("angle_max", np.inf))
        }
        return replace(network, branches=replace(branches, **unlimited, closed=branches.closed | is_switched))  # type: ignore[arg-type]

    def state(self, model: LiftedModel, placement: Placement) -> None:
        if not self.devices:
            return
        own, level = (
            model.problem.states[model.problem.places.index(placement.place)],
            model.layout.u[placement.control],
        )
        angles = np.array(stated_angles(own.network.branches, model.problem.model))[:, self.branch]
        add_openings(
            model, self.branch + placement.place.branches.start, level, own.limits.rates[:, self.branch], angles
        )
        if self.topology and (groups := self.topology.series(self.branch)):
            where = (np.repeat(np.arange(len(groups)), list(map(len, groups))), level[np.concatenate(groups)])
            model.hulls.append(partial(_one_of_each, model, where))

    def apply(self, network: Network, ranks: Ints) -> Network:
        closed = network.branches.closed.copy()
        closed[self.branch] = ranks == 0
        if (closed == network.branches.closed).all():
            return network
        return replace(network, branches=replace(network.branches, closed=closed))

    def after(self, left: Remnant, network: Network) -> Self | None:
        if len(left.buses) < len(network.buses) and not network.branches.closed.all():
            return None  # A branch that closes may feed those buses.
        stays = np.flatnonzero(np.isin(self.branch, left.branches)).tolist()
        devices = [replace(self.devices[k], bus=int(np.searchsorted(left.buses, self.devices[k].bus))) for k in stays]
        return type(self)(np.searchsorted(left.branches, self.branch[stays]), devices)

    def elements(self, network: Network) -> list[Ints]:
        return list(len(network.buses) + self.branch[:, None])

    def describe(self, network: Network, device: int, rank: int) -> Action:
        branch, own = int(self.branch[device]), self.devices[device]
        name, label, before, after = (
            network.names("branch").keys[branch],
            branch_label(network, branch),
            1 - own.initial,
            1 - rank,
        )
        return Action(
            "branch", "close" if after else "open", name, label, own.bus, before, after, "status", (before, after)
        )


def listed_branches(network: Network, scope: Scope) -> Bools:
    """Those that the caller lets switch, whether or not the grid does."""
    asked = scope.rules.switch_branches
    free = np.full(len(network.branches), asked == "all")
    if asked and asked != "all":
        free[network.names("branch").indices(asked)] = True
    if free.any() and scope.is_restricted:
        free &= scope.may_move("branch", branch_elements(network))
    return free


def _one_of_each(model: LiftedModel, where: tuple[Ints, Ints], box: Domain) -> Rows:
    """Of branches in series, at most one is open. The row is idle once a single one is left to decide."""
    rows = sp.csr_array((np.ones(len(where[0])), where), shape=(where[0][-1] + 1, model.layout.size))
    return Rows.of(rows, upper=1.0 + (rows @ (box.lower < box.upper) < 2))
