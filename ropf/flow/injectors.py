"""What injects power: the generators, followed by each DC link's from and to converter."""

from dataclasses import dataclass

import numpy as np

from ropf.arrays import Bools, Floats, Ints
from ropf.network import CapabilityCurve, Network
from ropf.network.contingency import Contingency
from ropf.network.names import Key


@dataclass(frozen=True, eq=False)
class Injectors:
    """As the network states them, with each link at its schedule. `curves` is keyed by injector."""

    bus: Ints
    pg: Floats
    qg: Floats
    qmin: Floats
    qmax: Floats
    regulated_bus: Ints
    set_point: Floats
    curves: dict[int, CapabilityCurve]

    @staticmethod
    def of(network: Network) -> "Injectors":
        units, links = network.generators, network.links

        def joined(own: np.ndarray, pairs: list[tuple[float, float]]) -> np.ndarray:
            return np.concatenate((own, np.array(pairs, own.dtype).ravel())) if pairs else own

        return Injectors(
            joined(units.bus, [link.buses for link in links]),
            joined(units.pg, [(-link.p, (1 - link.loss_rate) * link.p - link.loss) for link in links]),
            joined(units.qg, [link.q for link in links]),
            joined(units.qmin, [link.qmin for link in links]),
            joined(units.qmax, [link.qmax for link in links]),
            joined(units.regulated_bus, [link.regulated_bus for link in links]),
            joined(units.set_point, [link.set_point for link in links]),
            {k: curve for k, curve in enumerate(units.curve) if curve is not None},
        )

    def __len__(self) -> int:
        return len(self.bus)

    def limits_at(self, pg: Floats) -> tuple[Floats, Floats]:
        """The reactive limits at these outputs, of which only the generators' are read."""
        lower, upper = self.qmin.copy(), self.qmax.copy()
        for k, curve in self.curves.items():
            lower[k], upper[k] = np.interp(pg[k], curve.p, curve.qmin), np.interp(pg[k], curve.p, curve.qmax)
        return lower, upper

    def widest_range(self) -> Floats:
        """The most reactive range that each has at any output."""
        width = self.qmax - self.qmin
        for k, curve in self.curves.items():
            width[k] = max(high - low for low, high in zip(curve.qmin, curve.qmax, strict=True))
        return width


def reactive_limits(network: Network, pg: Floats) -> tuple[Floats, Floats]:
    """Each injector's lower and upper limit at these outputs, along its capability curve if it has one."""
    return Injectors.of(network).limits_at(pg)


def in_service(network: Network, contingency: Contingency | None, energised: Bools | None = None) -> Bools:
    """The injectors that go on after an outage that leaves these buses energised. A link needs both of its ends."""
    live = np.ones(len(network.buses), dtype=bool) if energised is None else energised
    generators = live[network.generators.bus]
    links = np.array([live[list(link.buses)].all() for link in network.links], dtype=bool)
    if contingency is not None:
        generators[list(contingency.generators)] = links[list(contingency.links)] = False
    return np.concatenate((generators, np.repeat(links, 2)))


def injector_names(network: Network) -> list[Key]:
    """What the source calls each generator, and then the converters by their links."""
    converters = [f"link {link.id or link.row} ({end})" for link in network.links for end in ("from", "to")]
    return [*network.names("generator").keys, *converters]


def share_out(total: Floats, group: Ints, lower: Floats, upper: Floats) -> Floats:
    """Split each group's total among its members, each as far through its range as the others.

    Members with an infinite range take all that there is room for, in equal parts.
    """

    def summed(values: Floats) -> Floats:
        return np.bincount(group, values, len(total)).astype(np.float64)[group]

    base = np.where(np.isfinite(lower), lower, np.minimum(upper, 0.0))
    missing = total[group] - summed(base)
    room = np.where(missing >= 0, upper - base, base - lower)
    room = np.where(summed(np.isinf(room).astype(float)) > 0, np.isinf(room), room)
    room = np.where(summed(room) > 0, room, 1.0)
    return base + missing * room / summed(room)
