"""The outcome of one power flow."""

from dataclasses import dataclass, field

import numpy as np

from ropf.arrays import Bools, Complexes, Floats, Ints
from ropf.flow.branches import branch_currents
from ropf.flow.participation import Participation
from ropf.flow.regulation import Regulation
from ropf.network import Contingency, Network


@dataclass(frozen=True, eq=False)
class FlowSolution:
    """In per unit and radians. If it has not `converged`, `reason` says why, and the state is NaN.

    Over the buses: `vm` and `va`, which are zero where a bus is not `energised`.
    Over the injectors: `pg` and `qg`, which are zero where one is not `running`.
    Over the sources of `regulation`: `source_q` and `mode`, which is −1 at the lower limit, 0 while holding the
    voltage and 1 at the upper limit. `group_mode` is 0 while any of a group's sources holds.
    Over the islands: the `share` of `participation`'s room, and the `imbalance` that it makes up.

    `losses` are those of the branches and the DC links. `lost_load` and `lost_output` are the active load and the
    generators' scheduled output at dead buses. `worst_buses` indexes where a failure's mismatch was largest.
    """

    converged: bool
    reason: str
    iterations: int
    mismatch: float
    losses: float
    lost_load: float
    lost_output: float
    vm: Floats = field(repr=False)
    va: Floats = field(repr=False)
    pg: Floats = field(repr=False)
    qg: Floats = field(repr=False)
    source_q: Floats = field(repr=False)
    mode: Ints = field(repr=False)
    group_mode: Ints = field(repr=False)
    share: Floats = field(repr=False)
    imbalance: Floats = field(repr=False)
    energised: Bools = field(repr=False)
    running: Bools = field(repr=False)
    regulation: Regulation = field(repr=False)
    participation: Participation = field(repr=False)
    network: Network = field(repr=False)
    contingency: Contingency | None = None
    reactive_limits: bool = True
    worst_buses: tuple[int, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def v(self) -> Complexes:
        return self.vm * np.exp(1j * self.va)

    def branch_current(self) -> Complexes:
        """Two rows: the current into each branch at its from end, and at its to end. A lost branch has none."""
        current = branch_currents(self.network.branches, self.v)
        if self.contingency is not None:
            current[:, list(self.contingency.branches)] = 0
        return current

    def branch_power(self) -> Complexes:
        """The same for the power."""
        branches = self.network.branches
        return self.v[[branches.from_bus, branches.to_bus]] * self.branch_current().conj()
