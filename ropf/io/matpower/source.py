"""What a network keeps of a MATPOWER case: all of its tables."""

from dataclasses import dataclass, replace

import numpy as np

from ropf.arrays import Ints
from ropf.io.matpower import columns as col
from ropf.io.matpower.tables import CaseTables
from ropf.network import Network, Source
from ropf.network.names import Key


@dataclass(frozen=True, eq=False)
class MatpowerSource(Source):
    """`fused` is the network's index of each bus in service, if any were fused."""

    case: CaseTables
    fused: Ints | None = None

    format = "matpower"

    def scaled(self, network: Network, factor: float) -> Network:
        table = self.case.bus.copy()
        table[:, [col.PD, col.QD]] *= factor
        # Taken from the table, so that the scaled case has the same fingerprint once saved and read again.
        loads = table[table[:, col.BUS_TYPE] != col.NONE][:, [col.PD, col.QD]].T / network.base_mva
        pd, qd = loads if self.fused is None else np.array([np.bincount(self.fused, x) for x in loads])
        source = replace(self, case=replace(self.case, bus=table))
        return replace(network, buses=replace(network.buses, pd=pd, qd=qd), source=source)

    def tables(self, network: Network) -> CaseTables:
        return self.case

    def is_out_of_service(self, kind: str, key: Key) -> bool:
        if kind == "bus":
            return key in self.case.bus[:, col.BUS_I].tolist()
        return (int(key) if str(key).isdecimal() else key) in range(
            1, len(self.case.gen if kind == "generator" else self.case.branch) + 1
        )
