"""Who holds which voltage.

The regulating injectors at one bus are a *source*: their limits add up, and all stand at the same fraction of their
ranges. The sources that regulate one bus are a *group*, with one set point and one free number t. Each gives

    q = clip(key·t, lower, upper),

and the bus is at its set point unless all are at their upper limits, with the voltage below it, or all at their lower
limits, with the voltage above it. The keys are those of Open Load Flow.
"""

from dataclasses import dataclass, replace

import numpy as np

from ropf.arrays import Bools, Floats, Ints
from ropf.errors import listing
from ropf.flow.injectors import Injectors, injector_names, share_out
from ropf.network import Network

# A narrower reactive range, in per unit, is the rounding of two equal limits.
NO_RANGE = 1e-9
# Set points closer than this, in per unit, are one value that was written twice.
_SAME_SET_POINT = 1e-6
# Open Load Flow shares by reactive ranges only where all of a group's lie between these, in MVAr.
_PLAUSIBLE_RANGE = (1.0, 10_000.0)


@dataclass(frozen=True, eq=False)
class Regulation:
    """Groups are in the order of their regulated buses, and sources in the order of their own buses.

    For each group: `bus` and `set_point`.
    For each injector: its `group` and its `source`, or −1 for one that injects its `fixed_q`; its limits `qmin` and
    `qmax` at the scheduled output; and its widest range in MVAr. `fixed_q` is the network's qg, or the one value that
    is open to a unit which would regulate but has no range.
    For each source: `source_bus`, `source_group`, its `key`, and its limits `lower` and `upper` at the scheduled
    outputs. A group's keys add up to 1.
    """

    bus: Ints
    set_point: Floats
    group: Ints
    source: Ints
    fixed_q: Floats
    qmin: Floats
    qmax: Floats
    range_mvar: Floats
    source_bus: Ints
    source_group: Ints
    key: Floats
    lower: Floats
    upper: Floats
    warnings: tuple[str, ...]

    @staticmethod
    def of(network: Network) -> "Regulation":
        injectors = Injectors.of(network)
        at, target, set_point = injectors.bus, injectors.regulated_bus, injectors.set_point
        width, (lower, upper) = injectors.widest_range(), injectors.limits_at(injectors.pg)

        asked = target >= 0
        unset = asked & ~(np.isfinite(set_point) & (set_point > 0))
        apart = asked & ~unset & (network.island[target] != network.island[at])
        rigid = asked & ~unset & ~apart & ~(width > NO_RANGE)
        members = np.flatnonzero(asked & ~unset & ~apart & ~rigid)

        source_bus, first_at_bus, member_source = np.unique(at[members], return_index=True, return_inverse=True)
        bus, source_group = np.unique(target[members[first_at_bus]], return_inverse=True)
        group, source = np.full((2, len(injectors)), -1)
        group[members], source[members] = source_group[member_source], member_source
        heard = members[target[members] == bus[group[members]]]
        held_at = set_point[heard[np.unique(group[heard], return_index=True)[1]]]

        faults = {
            "a unit without a usable set point does not regulate": np.flatnonzero(unset),
            "a unit whose regulated bus lies in another island does not regulate": np.flatnonzero(apart),
            "a unit without reactive range does not regulate": np.flatnonzero(rigid),
            "units at one bus regulate different buses, and all follow the first": np.setdiff1d(members, heard),
            "units that regulate one bus have different set points, and the first holds": heard[
                np.abs(set_point[heard] - held_at[group[heard]]) > _SAME_SET_POINT
            ],
        }
        names = injector_names(network) if any(map(len, faults.values())) else []
        warnings = tuple(
            f"{text}: {listing('unit', [names[k] for k in found])}" for text, found in faults.items() if len(found)
        )
        range_mvar = width * network.base_mva
        return Regulation(
            *(bus, held_at, group, source, np.where(rigid, upper, injectors.qg), lower, upper, range_mvar),
            *(source_bus, source_group, _keys(source, source_group, range_mvar)),
            lower=_by_source(source, lower, len(source_bus)),
            upper=_by_source(source, upper, len(source_bus)),
            warnings=warnings,
        )

    def after_outage(self, running: Bools, energised: Bools | None = None) -> "Regulation":
        """The same groups, sources and set points, with only the `running` injectors.

        One that has stopped has a `fixed_q` of zero, and one whose regulated bus is dead injects its own. A source that
        is left without injectors has a key and limits of zero, and a group with only such sources holds nothing.
        """
        stays = running & (self.group >= 0)
        if energised is not None:
            stays[stays] = energised[self.bus[self.group[stays]]]
        source = np.where(stays, self.source, -1)
        lower, upper = (_by_source(source, limit, len(self.key)) for limit in (self.qmin, self.qmax))
        return replace(
            self,
            group=np.where(stays, self.group, -1),
            source=source,
            fixed_q=np.where(running, self.fixed_q, 0.0),
            key=_keys(source, self.source_group, self.range_mvar),
            lower=lower,
            upper=upper,
        )

    @property
    def remote(self) -> Ints:
        """The groups with a source at another bus than the one that they regulate."""
        return np.unique(self.source_group[self.source_bus != self.bus[self.source_group]])

    def total(self, per_injector: Floats) -> Floats:
        """Sum a quantity, such as a reactive limit, over each source."""
        return _by_source(self.source, per_injector, len(self.key))

    def outputs(self, source_q: Floats, lower: Floats, upper: Floats) -> Floats:
        """Each injector's reactive output, from the sources' and from the injectors' own limits."""
        qg, members = self.fixed_q.copy(), self.source >= 0
        qg[members] = share_out(source_q, self.source[members], lower[members], upper[members])
        return qg


def _by_source(source: Ints, values: Floats, count: int) -> Floats:
    members = source >= 0
    return np.bincount(source[members], values[members], count).astype(np.float64)


def _keys(source: Ints, source_group: Ints, range_mvar: Floats) -> Floats:
    """By reactive range, or by the number of units where a range in the group is implausible."""
    count = len(source_group)
    implausible = (range_mvar < _PLAUSIBLE_RANGE[0]) | (range_mvar > _PLAUSIBLE_RANGE[1])
    by_number = np.bincount(source_group, _by_source(source, implausible.astype(float), count))[source_group] > 0
    weight = np.where(by_number, _by_source(source, np.ones(len(source)), count), _by_source(source, range_mvar, count))
    return np.divide(weight, np.bincount(source_group, weight)[source_group], out=np.zeros(count), where=weight > 0)
