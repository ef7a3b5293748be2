"""The relaxation with its cuts and its solver, reused for every node of a search."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.chordal import CliqueTree
from ropf.conic import ConicProgram, ConicSolution, Solver, make_solver
from ropf.conic.native.solver import NativeSolver
from ropf.conic.solution import DEFAULT_TOLERANCE
from ropf.problem.formulation import Formulation
from ropf.problem.lifted import Domain, Rows
from ropf.problem.settings import Settings
from ropf.relaxation.cuts.branches import AngleCuts, CurrentCuts
from ropf.relaxation.cuts.injection import InjectionCuts
from ropf.relaxation.cuts.pairs import PairCuts
from ropf.relaxation.model.cliques import NO_BUSES
from ropf.relaxation.model.positions import position_bounds
from ropf.relaxation.model.program import SdpModel
from ropf.relaxation.node_bound import NodeBound


class ReusedSolver:
    """Keeps the solver's analysis between programs."""

    def __init__(self, settings: Settings, threads: int) -> None:
        self._settings, self._threads = settings, threads
        self._solver: Solver | None = None

    def is_like(self, other: "ReusedSolver") -> bool:
        ours, theirs = ((s._settings.solver, dict(s._settings.solver_parameters), s._threads) for s in (self, other))
        return ours == theirs

    def solve(
        self, program: ConicProgram, deadline: float, report: Callable[[float], object] | None = None, **options: Any
    ) -> ConicSolution:
        """`report` gets certified bounds on the way, if the solver has any. The options are those of `Solver.solve`."""
        settings = self._settings
        if self._solver is None:
            self._solver = make_solver(
                program, settings.solver, threads=self._threads, parameters=settings.solver_parameters
            )
        else:
            self._solver.update(program)
        reporting: dict[str, Any] = {"report": report} if isinstance(self._solver, NativeSolver) else {}
        return self._solver.solve(time_limit=deadline - time.monotonic(), **options, **reporting)


class Sdp:
    """The relaxation on one clique tree, with the cuts at `cut_buses`. The `slack` ones get no injection cuts."""

    def __init__(
        self,
        formulation: Formulation,
        settings: Settings,
        tree: CliqueTree,
        cut_buses: Ints = NO_BUSES,
        slack: Ints = NO_BUSES,
    ) -> None:
        self.model = SdpModel(formulation, tree)
        self.settings, self.cut_buses = settings, cut_buses
        self._injection = InjectionCuts(self.model, np.setdiff1d(cut_buses, slack))
        self._currents, self._angles = CurrentCuts(self.model, cut_buses), AngleCuts(self.model, cut_buses)
        self._families = (self._injection, self._currents, self._angles)
        self._pair_cuts: PairCuts | None = None
        self._cuts_end = 0
        self.solver = ReusedSolver(settings, settings.threads)
        self.last: ConicSolution | None = None

    def program(self, domain: Domain, *, with_pairs: bool = False, more: Rows | None = None) -> ConicProgram:
        """The pairs' rows come with the first domain that needs them, and then stay, so that the pattern does.

        `more` rows, in the lifted vector, follow the cuts.
        """
        domain = self.model.formulation.with_interior(domain)
        if self._pair_cuts is None and (with_pairs or domain.ranges):
            self._pair_cuts = PairCuts(self.model)
        if not (len(self.cut_buses) or self._pair_cuts or more):
            return self.model.program(domain)
        box = self.model.formulation.box(domain)
        cuts = [family.rows(box) for family in self._families] if len(self.cut_buses) else []
        cuts += [self._pair_cuts.rows(box)] if self._pair_cuts else []
        self._cuts_end = self.model.first_cut + sum(map(len, cuts))
        return self.model.program(domain, Rows.stack(*cuts, *([self.model.restate(more)] if more else [])))

    def solve(
        self,
        domain: Domain,
        *,
        tolerance: float = DEFAULT_TOLERANCE,
        cutoff: float = math.inf,
        time_limit: float = math.inf,
        warm: object | None = None,
        stop: Callable[[float], bool] | None = None,
        report: Callable[[float], object] | None = None,
    ) -> NodeBound:
        """`report` gets certified bounds on the way, if the solver has any."""
        deadline, program = time.monotonic() + time_limit, self.program(domain)
        found = self.solver.solve(program, deadline, report, tolerance=tolerance, cutoff=cutoff, warm=warm, stop=stop)
        self.last = found
        formulation, x = self.model.formulation, self.model.lifted(found.x, domain)
        looseness, pair_prices, slack = np.zeros(len(x)), None, None
        at_positions = np.full(len(formulation.problem.controls.owner), found.bound)
        if math.isfinite(found.bound) and found.bound < cutoff:
            at_positions = position_bounds(self.model, program, domain, found)
            cut_duals = found.row_duals[self.model.first_cut :][: 2 * len(self._injection.buses)]
            with np.errstate(all="ignore"):
                looseness = np.nan_to_num(
                    self._injection.looseness(formulation.box(formulation.propagated(domain)), x, cut_duals)
                )
                looseness += np.nan_to_num(self.model.looseness(x, found.row_duals))
            slack = self._injection.slack(cut_duals)
            pair_prices = self._pair_prices(found.row_duals[self.model.first_cut + len(cut_duals) : self._cuts_end], x)
        error = abs(found.objective - found.bound) / (abs(found.objective) or 1.0)
        prices = found.row_duals[: 2 * formulation.layout.buses]
        return NodeBound(
            found.status,
            found.bound,
            error,
            x,
            at_positions,
            prices,
            looseness,
            found.iterations,
            found.warm,
            pair_prices,
            slack,
        )

    def _pair_prices(self, duals: Floats, x: Floats) -> Floats | None:
        """From the multipliers of the cuts that follow the injection cuts."""
        if not len(duals):
            return None
        of_currents, of_angles, of_pairs = np.split(duals, np.cumsum([len(self._currents), len(self._angles)]))
        prices = np.array([self._currents.multipliers(of_currents, x), self._angles.multipliers(of_angles)])
        return prices + self._pair_cuts.multipliers(of_pairs) if self._pair_cuts else prices
