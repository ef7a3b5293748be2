"""What a network keeps of a pandapower net."""

import copy
import pickle
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from ropf.arrays import Bools, Complexes, Floats
from ropf.errors import InputError
from ropf.io.formats import ReadOptions
from ropf.io.matpower import CaseTables
from ropf.io.matpower.convert import present_state, tables_of
from ropf.io.matpower.source import MatpowerSource
from ropf.io.pandapower.elements import Net, is_table, library
from ropf.io.pandapower.loads import scale_consumption
from ropf.io.pandapower.statuses import SWITCHABLE
from ropf.network import Network, Source
from ropf.network.names import Key


@dataclass(frozen=True, eq=False)
class PandapowerSource(Source):
    """`packed` is the net as bytes, so that a process can hold it without pandapower, or else why it has no such form.

    `case` has the converter's tables, if they state the whole network. `load_admittance` is the part of each bus's
    `fixed_admittance` that is load. That, `shunts` and `ratios` are as the net has them, whatever devices a problem
    puts in their place. `names` has those of all its buses, units and branches, in service or not.
    `revised` is the answer to `revisions`.
    """

    packed: bytes | str
    case: CaseTables | None
    fixed_admittance: Complexes
    load_admittance: Complexes
    shunts: tuple[Hashable, ...]
    ratios: Floats
    names: dict[str, frozenset[str]]
    revised: tuple[str, ...] = ()

    format = "pandapower"
    suffix = ".json"

    def scaled(self, network: Network, factor: float) -> Network:
        if self.case is not None:
            scaled = MatpowerSource(self.case).scaled(network, factor)
            return replace(scaled, source=replace(self, case=scaled.tables))
        buses, added = super().scaled(network, factor).buses, (factor - 1) * self.load_admittance
        source = replace(
            self, fixed_admittance=self.fixed_admittance + added, load_admittance=factor * self.load_admittance
        )
        return replace(network, buses=replace(buses, gs=buses.gs + added.real, bs=buses.bs + added.imag), source=source)

    def tables(self, network: Network) -> CaseTables:
        return self.case or tables_of(present_state(network))

    def load_parts(self, network: Network) -> tuple[Complexes, Complexes]:
        """How a bus's loads and static generators mix is the converter's business, so it is asked at two sizes."""
        from ropf.io.pandapower.reader import read_net

        sums = []
        for factor in (1.0, 2.0):
            scale_consumption(net := self.net(), dict.fromkeys(net.bus.index, factor))
            buses = read_net(net, ReadOptions(), network.name).buses
            sums.append(np.array([buses.pd + 1j * buses.qd, buses.gs + 1j * buses.bs]))
        power, admittance = network.load_scale * (sums[1] - sums[0])
        return power, admittance

    def whole_branches(self, network: Network) -> Bools:
        assert network.origin is not None
        return np.array([network.origin.branches[row][0][0] in SWITCHABLE for row in network.branches.row.tolist()])

    def is_out_of_service(self, kind: str, key: Key) -> bool:
        return str(key) in self.names[kind]

    def revisions(self, network: Network) -> list[str]:
        return list(self.revised)

    def net(self) -> Net:
        """A copy of the net that was read."""
        if isinstance(self.packed, str):
            raise InputError(f"the net could not be copied ({self.packed}); use ropf.apply_result on the net itself")
        library()
        # These bytes come from `pack`, never from a user's file.
        return pickle.loads(self.packed)


def pack(net: Net) -> bytes | str:
    """The net without its results and working data."""
    bare = copy.copy(net)
    clear_results(bare)
    bare.update({name: None for name in ("_ppc", "_ppc0", "_ppc1", "_ppc2", "_ppc_opf") if name in bare})
    try:
        return pickle.dumps(bare)
    except Exception as error:  # a user's controller can hold anything
        return f"{type(error).__name__}: {error}"


def clear_results(net: Net) -> None:
    for name in [name for name in net if name.startswith("res_") and is_table(net[name])]:
        net[name] = net[name].iloc[:0].copy()
    net["converged"] = net["OPF_converged"] = False
