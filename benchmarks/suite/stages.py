"""Time, peak memory and tracked values for each stage of a solve, on the paper's MAXkshunts instances."""

import importlib.util

import numpy as np

import ropf
from benchmarks.solver import instance
from ropf.chordal import FrontCost, Molzahn, decompose, merge
from ropf.conic import make_solver
from ropf.conic.foreign.mosek_solver import MosekSolver
from ropf.local.solver import Guess, LocalSolver
from ropf.problem.domain import fix_controls, root_domains, round_controls
from ropf.problem.formulation import Formulation
from ropf.problem.posing import pose
from ropf.problem.settings import Settings
from ropf.relaxation.model.cliques import clique_tree, neighbourhoods
from ropf.relaxation.model.program import SdpModel
from ropf.relaxation.recovery import voltages

SMALL, MEDIUM, LARGE = "case118", "case1354pegase", "case13659pegase"


class _Stage:
    params: tuple[list[str], ...] = ([SMALL, MEDIUM, LARGE],)
    param_names = ("case",)
    timeout = 600

    def setup(self, case: str) -> None:
        self.network, self.variant = instance(case)
        self.problem = pose(self.network, [self.variant], model="paper")
        self.formulation = Formulation(self.problem)
        self.graph, self.root = neighbourhoods(self.formulation), root_domains(self.formulation)[0]
        self.tree = clique_tree(self.formulation, Settings())
        self.model = SdpModel(self.formulation, self.tree)
        self.program = self.model.program(self.root)
        self.prepare()

    def prepare(self) -> None:
        """Loads the compiled kernels, which is not part of any stage."""
        ropf.bound(*instance(SMALL), model="paper", cuts="none")


class Reading:
    params = ([SMALL, MEDIUM, LARGE, "case_SyntheticUSA"],)
    param_names = ("case",)

    def time_read(self, case: str) -> None:
        ropf.read_case(case)

    def peakmem_read(self, case: str) -> None:
        ropf.read_case(case)


class Cliques(_Stage):
    def prepare(self) -> None:
        self.unmerged = decompose(self.graph)

    def time_amd(self, case: str) -> None:
        decompose(self.graph)

    def time_best_ordering_and_merging(self, case: str) -> None:
        clique_tree(self.formulation, Settings())

    def time_merge_by_molzahn(self, case: str) -> None:
        merge(self.unmerged, Molzahn())

    def track_gflop(self, case: str) -> float:
        return FrontCost().flops(self.tree) / 1e9


class Building(_Stage):
    def time_build(self, case: str) -> None:
        make_solver(SdpModel(Formulation(self.problem), self.tree).program(self.root))

    def peakmem_build(self, case: str) -> None:
        self.time_build(case)


class Root(_Stage):
    def track_iterations(self, case: str) -> int:
        return ropf.bound(self.network, self.variant, model="paper", cuts="none").iterations

    def time_bound(self, case: str) -> None:
        self.track_iterations(case)

    def peakmem_bound(self, case: str) -> None:
        self.track_iterations(case)


class WarmNode(_Stage):
    params = ([SMALL, MEDIUM],)

    def prepare(self) -> None:
        self.solver = make_solver(self.program)
        self.parent = self.solver.solve()
        u = (self.model.lift @ self.parent.x)[self.formulation.layout.u]
        self.child = fix_controls(self.formulation, self.root, np.argmin(np.abs(u - 0.5), keepdims=True), 1)

    def track_iterations(self, case: str) -> int:
        self.solver.update(self.model.program(self.child))
        return self.solver.solve(warm=self.parent.warm).iterations

    def time_node(self, case: str) -> None:
        self.track_iterations(case)


class Local(_Stage):
    params = ([SMALL, MEDIUM],)

    def prepare(self) -> None:
        x = self.model.lift @ make_solver(self.program).solve().x
        setting = round_controls(self.formulation, self.root, x[self.formulation.layout.u])
        self.rounded = fix_controls(self.formulation, self.root, np.arange(len(setting)), setting)
        self.guess, self.solver = Guess(*voltages(self.formulation, x), x), LocalSolver(self.problem)
        self.solver.solve(self.rounded, self.guess)

    def track_iterations(self, case: str) -> int:
        return self.solver.solve(self.rounded, self.guess).iterate.iterations

    def time_rounded_setting(self, case: str) -> None:
        self.track_iterations(case)


class Whole(_Stage):
    params = ([SMALL, "case_ACTIVSg500", MEDIUM],)

    def _solve(self) -> ropf.Result:
        return ropf.solve(self.network, self.variant, model="paper")

    def time_solve(self, case: str) -> None:
        self._solve()

    def peakmem_solve(self, case: str) -> None:
        self._solve()

    def track_nodes(self, case: str) -> int:
        return self._solve().nodes

    def track_seconds_to_first_point(self, case: str) -> float:
        return next(row["seconds"] for row in self._solve().history if row["objective"] is not None)

    def track_gap(self, case: str) -> float | None:
        return self._solve().gap


class MosekTask(_Stage):
    """Building and changing a task need no licence."""

    def prepare(self) -> None:
        if importlib.util.find_spec("mosek") is None:
            raise NotImplementedError("asv skips a benchmark whose setup raises this")
        self.solver = MosekSolver(self.program)
        self.nodes = [self.model.program(fix_controls(self.formulation, self.root, np.array([0]), on)) for on in (0, 1)]

    def time_build(self, case: str) -> None:
        MosekSolver(self.program)

    def time_change_node(self, case: str) -> None:
        self.nodes.reverse()
        self.solver.update(self.nodes[0])
