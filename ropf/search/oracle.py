"""The search's oracle: bounds a node by the relaxation, and keeps the iterates from which its children start."""

import itertools
import math
import time
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from ropf.arrays import Floats, Ints
from ropf.bnb import Evaluation, Request
from ropf.chordal import CliqueTree
from ropf.problem.formulation import Formulation
from ropf.problem.lifted import Domain
from ropf.problem.settings import Settings
from ropf.relaxation.cuts.separation import CutPool
from ropf.relaxation.moments.solving import strengthen
from ropf.relaxation.node_bound import NodeBound
from ropf.relaxation.sdp import ReusedSolver, Sdp
from ropf.relaxation.tightening.tightener import Tightened, Tightener
from ropf.search.reserve import must_end
from ropf.search.rules.rule import gap_between
from ropf.search.run import Run
from ropf.search.tasks import MomentSolve, Node, Solved, Task, TighteningRound, node_of
from ropf.workers.resident import Heirloom, Resident

# The relaxation is solved to this share of the wanted gap, within what the solver can reach and needs.
_GAP_SHARE = 0.03
_TOLERANCES = (1e-7, 1e-5)
# The stored iterates of open nodes may take this many bytes; a node whose iterate is gone starts cold.
_WARM_BYTES = 300e6
# A warm solve that stalls this far from its optimum was misled by its start, and is done again cold.
_MISLED = 3e-5
# Moments are solved to this share of their node's gap, and their stars get at most this share of the time that is left.
_MOMENTS_SHARE = 0.005
_TIME_SHARE = 0.4


def _build(
    formulation: Formulation,
    settings: Settings,
    tree: CliqueTree,
    cut_buses: Ints,
    heirloom: Heirloom[ReusedSolver] | None,
) -> Tightener:
    """A root takes the conic solver of the last solve's root, which updates its analysis or its task."""
    sdp = Sdp(formulation, settings, tree, cut_buses)
    if heirloom:
        sdp.solver = heirloom.value if heirloom.value and heirloom.value.is_like(sdp.solver) else sdp.solver
        heirloom.value = sdp.solver
    return Tightener(sdp)


def _tighten(
    tightener: Resident[Tightener],
    part: TighteningRound,
    request: Request,
    stop: Callable[[float], bool] | None = None,
) -> Tightened:
    tightener.get().drop(part.slack)
    return tightener.get().tighten(part.node.domain, part.quantities, part.x, request.cutoff, request.time_limit, stop)


def _strengthen(
    tightener: Resident[Tightener],
    domain: Domain,
    x: Floats,
    excess: Floats,
    seconds: float,
    request: Request,
    tolerance: float,
    stop: Callable[[float], bool] | None = None,
) -> Evaluation:
    seconds = min(seconds, _TIME_SHARE * request.time_limit)
    options = {"tolerance": tolerance, "cutoff": request.cutoff, "time_limit": request.time_limit}
    found = strengthen(tightener.get().sdp, domain, x, excess, seconds, **options, stop=stop)
    return Evaluation(found.bound, found)


def _join(*parts: Tightened) -> Evaluation:
    tightened = Tightened.join(parts)
    return Evaluation(tightened.cutoff if tightened.domain is None else -math.inf, tightened)


def _evaluate(
    sdp: Resident[Tightener],
    domain: Domain,
    warm: object,
    request: Request,
    tolerance: float,
    stop: Callable[[float], bool] | None = None,
    report: Callable[[float], object] | None = None,
) -> NodeBound:
    deadline, relaxation = time.monotonic() + request.time_limit, sdp.get().sdp

    def solve(start: object) -> NodeBound:
        seconds = deadline - time.monotonic()
        return relaxation.solve(
            domain, tolerance=tolerance, cutoff=request.cutoff, time_limit=seconds, warm=start, stop=stop, report=report
        )

    found = solve(warm)
    if warm is not None and found.status == "stalled" and not found.error < _MISLED:
        cold = solve(None)
        return cold if cold.bound >= found.bound else found
    return found


def _timed(call: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[Any, float]:
    began = time.monotonic()
    return call(*args, **kwargs), time.monotonic() - began


class Work(NamedTuple):
    """Calls that any processes can make side by side, and what must be done here with their answers."""

    calls: list[Callable[..., Any]]
    finish: Callable[..., Evaluation]


class Oracle:
    """A call does the task in this process: a root on all threads.

    A root goes on past the cutoff, since its bound says how much switching can gain at most, unless `cuts_off_roots`.
    """

    def __init__(self, run: Run, cuts: CutPool, *, cuts_off_roots: bool = False) -> None:
        self._run, self._cuts, self._cuts_off_roots = run, cuts, cuts_off_roots
        self._relaxation: Resident[Tightener] | None = None
        self._built_for = (-1, 0, False)
        self._iterates: OrderedDict[int | None, tuple[int, Any]] = OrderedDict()
        self._keys = itertools.count()
        self._tolerance = min(max(_GAP_SHARE * run.settings.gap, _TOLERANCES[0]), _TOLERANCES[1])

    def __call__(self, task: Task, request: Request) -> Evaluation:
        run, is_first = self._run, isinstance(task, Node) and task.step is None

        def stop(_: float) -> bool:
            run.tick()
            return must_end(run)

        calls, finish = self.prepare(task, request, run.workers.count if node_of(task).step is None else 1)
        if is_first:
            run.statistics.rule(node_of(task).rule).calls += 1
        # Under a plan, one root's bound says nothing of the other direction.
        if is_first and run.problem.plan is None:
            calls = [partial(call, report=run.monitor.report_interim) for call in calls]
        return finish(*(call(stop) for call in calls))

    def prepare(self, task: Task, request: Request, threads: int) -> Work:
        is_first = isinstance(task, Node) and task.step is None
        relaxation = self._resident(threads, self._run.kept.conic if is_first else None)
        match task:
            case Node():
                work = self._bounding(relaxation, task, request)
            case TighteningRound():
                work = self._tightening(relaxation, task, request)
            case MomentSolve():
                work = self._strengthening(relaxation, task, request)

        def finish(*answers: tuple[Any, float]) -> Evaluation:
            node, seconds = node_of(task), sum(seconds for _, seconds in answers)
            self._run.statistics.rule(node.rule).seconds += seconds
            if not (node.is_root or isinstance(task, MomentSolve)):
                self._run.workers.count_work(seconds)
            return work.finish(*(answer for answer, _ in answers))

        return Work([partial(_timed, call) for call in work.calls], finish)

    def release(self) -> None:
        """Free the relaxation that this thread holds."""
        if self._relaxation:
            self._relaxation.release()

    def _bounding(self, relaxation: Resident[Tightener], node: Node, request: Request) -> Work:
        cuts = self._cuts.version
        made_with, iterate = self._iterates.get(node.warm, (cuts, None))
        if node.step is None and not self._cuts_off_roots:
            request = replace(request, cutoff=math.inf)
        warm = iterate if made_with == cuts else None
        call = partial(_evaluate, relaxation, node.domain, warm, request, self._tolerance)
        return Work([call], partial(self._keep, cuts=cuts))

    def _tightening(self, relaxation: Resident[Tightener], task: TighteningRound, request: Request) -> Work:
        shares = min(self._run.settings.threads, len(task.quantities))
        parts = [replace(task, quantities=task.quantities[k::shares]) for k in range(shares)]
        return Work([partial(_tighten, relaxation, part, request) for part in parts], _join)

    def _strengthening(self, relaxation: Resident[Tightener], task: MomentSolve, request: Request) -> Work:
        relaxed, domain = task.solved.relaxed, task.node.domain
        gap = gap_between(relaxed.bound, request.cutoff) / max(abs(relaxed.bound), self._run.least_objective)
        tolerance = max(self._tolerance, _MOMENTS_SHARE * gap)
        call = partial(_strengthen, relaxation, domain, relaxed.x, task.excess, task.seconds, request, tolerance)
        return Work([call], lambda evaluation: evaluation)

    def _resident(self, threads: int, heirloom: Heirloom[ReusedSolver] | None) -> Resident[Tightener]:
        cuts, run = self._cuts, self._run
        # Other threads may build a later task's relaxation at the same time, so only the roots share a solver.
        wanted = cuts.version, threads, heirloom is not None
        if self._relaxation is None or self._built_for != wanted:
            self.release()
            recipe = (run.formulation, replace(run.settings, threads=threads), cuts.tree, cuts.buses, heirloom)
            self._relaxation = Resident(_build, *recipe, replaces=self._relaxation)
            self._built_for = wanted
        return self._relaxation

    def _keep(self, relaxed: NodeBound, cuts: int) -> Evaluation:
        key = None
        if relaxed.warm is not None:
            self._iterates[key := next(self._keys)] = (cuts, relaxed.warm)
            if len(self._iterates) * getattr(relaxed.warm, "nbytes", 0) > _WARM_BYTES:
                self._iterates.popitem(last=False)
        return Evaluation(relaxed.bound, Solved(replace(relaxed, warm=None), cuts, key))
