"""What a network keeps of a RAW or RAWX file: its bytes."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ropf.arrays import Bools, Complexes
from ropf.network import Network, Source
from ropf.network.names import Key


@dataclass(frozen=True, eq=False)
class RawSource(Source):
    """At each bus of the network, the file's loads draw `power` and have `admittance`, and `generation` lies behind
    them. `left_out` has the names of the elements of each kind that are not in service. `suffix` is that of the
    kind of file that `data` is, and `revised` the answer to `revisions`."""

    data: bytes
    power: Complexes
    admittance: Complexes
    generation: Complexes
    left_out: dict[str, frozenset[str]]
    suffix: str = ".raw"
    revised: tuple[str, ...] = ()

    format = "psse"

    def scaled(self, network: Network, factor: float) -> Network:
        """Every part of a load is scaled, and distributed generation is not."""
        buses, scale = network.buses, network.load_scale * factor
        load, added = scale * self.power - self.generation, (scale - network.load_scale) * self.admittance
        buses = replace(buses, pd=load.real, qd=load.imag, gs=buses.gs + added.real, bs=buses.bs + added.imag)
        return replace(network, buses=buses)

    def load_parts(self, network: Network) -> tuple[Complexes, Complexes]:
        return network.load_scale * self.power, network.load_scale * self.admittance

    def whole_branches(self, network: Network) -> Bools:
        return np.array([not re.search(":w[123]", name) for name in network.branches.id], dtype=bool)

    def is_out_of_service(self, kind: str, key: Key) -> bool:
        return str(key).strip() in self.left_out[kind]

    def revisions(self, network: Network) -> list[str]:
        return list(self.revised)
