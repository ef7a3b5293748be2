"""`ropf.Relaxation`: the relaxation as an object, for a caller's own search."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from ropf.api.fixings import Fixed, Fixings
from ropf.api.posing import pose_problem, with_hard_limits
from ropf.chordal import CliqueTree
from ropf.conic import ConicProgram
from ropf.conic.solution import Status
from ropf.errors import InputError
from ropf.network import Network
from ropf.problem.domain import root_domains
from ropf.problem.formulation import Formulation
from ropf.problem.lifted import Domain
from ropf.problem.settings import Merge, Settings, SolverName
from ropf.problem.variants import Variant
from ropf.relaxation.cuts.separation import CutPool
from ropf.relaxation.node_bound import NodeBound
from ropf.relaxation.recovery import rank_defects, voltages
from ropf.relaxation.sdp import Sdp
from ropf.results.table import Table, from_columns

Direction = Literal["down", "up"]


@dataclass(frozen=True, eq=False)
class RelaxedSolution:
    """A solution of the relaxation. `bound` is certified whatever the status, and +inf proves infeasibility.

    `shunts` has each switchable shunt's `value` between 0 and 1, and certified bounds for fixing it. `buses` has the
    recovered voltages and the balance rows' multipliers. `cliques` has each clique's buses and rank defect.
    `taps` has each tap changer's ratio, and `positions` a certified bound for each position of each device.
    """

    status: Status
    bound: float
    iterations: int
    shunts: Table
    buses: Table
    cliques: Table
    _relaxed: NodeBound = field(repr=False)
    taps: Table = field(default_factory=Table)
    positions: Table = field(default_factory=Table)


class Relaxation:
    """The semidefinite relaxation of one problem, built once and solved for any fixing of devices."""

    def __init__(
        self,
        network: Network,
        *variants: Variant,
        solver: SolverName = "native",
        solver_parameters: Mapping[str, Any] | None = None,
        merge: Merge = "auto",
        k_max: int = 1,
        threads: int | None = None,
        **model: Any,
    ) -> None:
        """The arguments are those of `ropf.solve`."""
        self._settings = Settings.of(locals())
        self._formulation = Formulation(with_hard_limits(pose_problem(network, variants, model), "a relaxation"))
        # A caller may read W off the program's variables.
        self._cuts = CutPool(self._formulation, self._settings, tied=math.inf)
        self._built: Sdp | None = None

    @property
    def clique_tree(self) -> CliqueTree:
        """The cliques, whose vertices are positions in `network.buses`."""
        return self._cuts.tree

    def program(self, fixed: Fixed | None = None, *, direction: Direction | None = None) -> ConicProgram:
        """The conic program that `solve` solves."""
        return self._sdp.program(self._domain(fixed, direction))

    def solve(
        self,
        fixed: Fixed | None = None,
        *,
        direction: Direction | None = None,
        cutoff: float = math.inf,
        time_limit: float = math.inf,
        warm: RelaxedSolution | None = None,
    ) -> RelaxedSolution:
        """Solve with some devices fixed.

        `fixed` maps a bus to on or off, or a `device` of the solution's tables to a position, or to a pair of positions
        that it must stay between.

        Under `GenMoves`, `direction` says which way the units move. The solve ends early once the bound reaches
        `cutoff`, and starts from the solution `warm` of a similar fixing if the solver can.
        """
        start = warm._relaxed.warm if warm else None
        relaxed = self._sdp.solve(self._domain(fixed, direction), cutoff=cutoff, time_limit=time_limit, warm=start)
        problem, x, last = self._formulation.problem, relaxed.x, self._sdp.last
        assert last is not None
        layout, names = self._formulation.layout, problem.network.names("bus")
        vm, va = voltages(self._formulation, x)
        active, reactive = np.split(relaxed.prices / problem.network.base_mva, 2)
        devices = self._fixings.tables(relaxed)
        return RelaxedSolution(
            relaxed.status,
            relaxed.bound,
            relaxed.iterations,
            devices["shunts"],
            from_columns(bus=names.keys, vm=vm, va_deg=np.degrees(va), price_per_mw=active, price_per_mvar=reactive),
            from_columns(
                buses=[
                    names.of(dict.fromkeys(layout.bus_of[clique].tolist())) for clique in self.clique_tree.cliques()
                ],
                rank_defect=rank_defects(self._sdp.model.matrix.blocks(len(last.x)), last.x),
            ),
            relaxed,
            devices["taps"],
            devices["positions"],
        )

    def add_cuts(self, solution: RelaxedSolution) -> bool:
        """Tighten the relaxation where this solution burns power. False if no cut is worth adding."""
        if grown := math.isfinite(solution.bound) and self._cuts.grow(solution._relaxed.x):
            self._built = None
        return grown

    @cached_property
    def _fixings(self) -> Fixings:
        return Fixings(self._formulation)

    @property
    def _sdp(self) -> Sdp:
        if self._built is None:
            self._built = Sdp(self._formulation, self._settings, self._cuts.tree, self._cuts.buses)
        return self._built

    def _domain(self, fixed: Fixed | None, direction: Direction | None) -> Domain:
        if direction not in ((None,) if self._formulation.problem.plan is None else ("down", "up")):
            raise InputError("a direction, 'down' or 'up', is needed with a plan, and only then")
        root = root_domains(self._formulation)[direction == "up"]
        return self._fixings.narrow(root, fixed) if fixed else root
