"""What a network keeps of a PowSyBl model: the file's bytes, and where each of its elements went."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ropf.arrays import Bools, Complexes
from ropf.io.powsybl.documents import Model
from ropf.io.powsybl.library import terminals
from ropf.network import Bank, Network, Source, TapChanger
from ropf.network.names import Key


@dataclass(frozen=True, eq=False)
class PowsyblSource(Source):
    """Buses are given by their index in the network, and branches by their row.

    `terminals` has the bus of each element's side, and `inner` that of each inner bus by its id. `unit_tables` names
    PowSyBl's table for each generator. `banks` and `changers` are the file's own devices, whichever a problem has.
    Beside the banks, each bus has the admittance `fixed`, and `load_shunt` for its load. `left_out` has the ids of
    what is out of service, and `revised` the clauses of `revisions`.
    """

    model: Model
    terminals: dict[tuple[str, str], int]
    inner: dict[str, int]
    unit_tables: tuple[str, ...]
    windings: dict[int, tuple[str, int]]
    changers: dict[int, TapChanger]
    banks: tuple[Bank, ...]
    fixed: Complexes
    load_shunt: Complexes
    left_out: dict[str, set[str]]
    revised: tuple[str, ...] = ()

    format = "powsybl"

    @property
    def suffix(self) -> str:
        return {"CGMES": ".zip", "UCTE": ".uct"}.get(self.model.kind, f".{self.model.kind.lower()}")

    def scaled(self, network: Network, factor: float) -> Network:
        network, change = super().scaled(network, factor), self.load_shunt * network.load_scale * (factor - 1)
        buses = network.buses
        return replace(network, buses=replace(buses, gs=buses.gs + change.real, bs=buses.bs + change.imag))

    def load_parts(self, network: Network) -> tuple[Complexes, Complexes]:
        return super().load_parts(network)[0], self.load_shunt * network.load_scale

    def load_admittance(self, network: Network) -> Complexes:
        """That of each bus's load, as the network has it."""
        return self.load_shunt * network.load_scale + (network.load_changes.admittance if network.load_changes else 0)

    def whole_branches(self, network: Network) -> Bools:
        branches, legs = network.branches, [row for row, (_, winding) in self.windings.items() if winding]
        boundaries = [bus for name, bus in self.inner.items() if name.endswith("(boundary)")]
        is_half = np.isin([branches.from_bus, branches.to_bus], boundaries).any(axis=0)
        return np.asarray(~is_half & ~np.isin(branches.row, legs))

    def is_out_of_service(self, kind: str, key: Key) -> bool:
        return str(key) in self.left_out[kind]

    def revisions(self, network: Network) -> list[str]:
        return list(self.revised)

    @staticmethod
    def nominal_kv(grid: Any) -> dict[str, float]:
        """For each id of the bus view. Buses that are fused into one of the network's may differ in this."""
        return dict(grid.get_buses().voltage_level_id.map(grid.get_voltage_levels().nominal_v))

    def bus_indices(self, grid: Any) -> dict[str, int]:
        """The network's bus for each id of the bus view. Those ids change with switching, and between formats."""
        return {bus: self.terminals[side] for side, bus in terminals(grid).items() if bus and side in self.terminals}
