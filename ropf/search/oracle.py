"""The search's oracle: bounds a node by the relaxation, and keeps the iterates from which its children start."""

import itertools
import math
import time
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from ropf.arrays import Floats, Ints
from ropf.bnb import Evaluation, Request
from ropf.chordal import CliqueTree
from ropf.problem.definition import Problem
from ropf.problem.domain import Domain
from ropf.problem.formulation import Formulation
from ropf.problem.settings import Settings
from ropf.relaxation.cuts.separation import CutPool
from ropf.relaxation.moments.solving import strengthen
from ropf.relaxation.sdp import NodeBound, Sdp
from ropf.relaxation.tightening.tightener import Tightened, Tightener
from ropf.search.advice import seconds_for_advice
from ropf.search.nodes import Node, Round, Solved
from ropf.search.rules.visit import gap_between
from ropf.search.session import Session
from ropf.workers.resident import Resident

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


def _build(problem: Problem, settings: Settings, tree: CliqueTree, cut_buses: Ints) -> Tightener:
    return Tightener(Sdp(Formulation(problem), settings, tree, cut_buses))


def _tighten(
    tightener: Resident[Tightener],
    domain: Domain,
    part: Round,
    request: Request,
    stop: Callable[[float], bool] | None = None,
) -> Tightened:
    tightener.get().drop(part.slack)
    return tightener.get().tighten(domain, part.quantities, part.x, request.cutoff, request.time_limit, stop)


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


class Oracle:
    """A call solves the node in this process: a root on all threads."""

    def __init__(self, session: Session, cuts: CutPool) -> None:
        self._session, self._cuts = session, cuts
        self._residents: dict[tuple[int, int], Resident[Tightener]] = {}
        self._iterates: OrderedDict[int | None, tuple[int, Any]] = OrderedDict()
        self._keys = itertools.count()
        self.root_is_dear = False
        self._tolerance = min(max(_GAP_SHARE * session.settings.gap, _TOLERANCES[0]), _TOLERANCES[1])

    def __call__(self, node: Node, request: Request) -> Evaluation:
        session = self._session
        calls, keep = self.prepare(node, request, session.local_threads if node.step is None else 1)
        # Under a plan, one root's bound says nothing of the other direction.
        if node.step is None and not (node.round or node.moments) and session.problem.plan is None:
            calls = [partial(call, report=partial(session.report_inside, 0, 1)) for call in calls]
        return keep(
            *(call(lambda _: session.tick() or session.time_left() < seconds_for_advice(session)) for call in calls)
        )

    def prepare(
        self, node: Node, request: Request, threads: int
    ) -> tuple[list[Callable[..., Any]], Callable[..., Evaluation]]:
        """Calls that any processes can make side by side, and what must be done here with their answers."""
        sdp, cuts = self._resident(threads), self._cuts.version
        if node.round:
            shares = min(self._session.settings.threads, len(node.round.quantities))
            parts = [replace(node.round, quantities=node.round.quantities[k::shares]) for k in range(shares)]
            return [partial(_tighten, sdp, node.domain, part, request) for part in parts], _join
        if work := node.moments:
            relaxed = work.solved.relaxed
            open_share = gap_between(relaxed.bound, request.cutoff) / max(
                abs(relaxed.bound), self._session.least_objective
            )
            tolerance = max(self._tolerance, _MOMENTS_SHARE * open_share)
            dearer = partial(_strengthen, sdp, node.domain, relaxed.x, work.excess, work.seconds, request, tolerance)
            return [dearer], lambda evaluation: evaluation
        made_with, iterate = self._iterates.get(node.warm, (cuts, None))
        # A root goes on past the cutoff, unless it is dear: its bound says how much switching can gain at most.
        request = replace(request, cutoff=math.inf) if node.step is None and not self.root_is_dear else request
        call = partial(_evaluate, sdp, node.domain, iterate if made_with == cuts else None, request, self._tolerance)
        return [call], partial(self._keep, cuts=cuts)

    def release(self) -> None:
        """Free the relaxation that this thread holds."""
        for resident in self._residents.values():
            resident.release()

    def _resident(self, threads: int) -> Resident[Tightener]:
        key = (self._cuts.version, threads)
        if key not in self._residents:
            self.release()
            settings = replace(self._session.settings, threads=threads)
            self._residents = {
                key: Resident(
                    _build, self._session.problem.without_source(), settings, self._cuts.tree, self._cuts.buses
                )
            }
        return self._residents[key]

    def _keep(self, relaxed: NodeBound, cuts: int) -> Evaluation:
        key = None
        if relaxed.warm is not None:
            self._iterates[key := next(self._keys)] = (cuts, relaxed.warm)
            if len(self._iterates) * getattr(relaxed.warm, "nbytes", 0) > _WARM_BYTES:
                self._iterates.popitem(last=False)
        return Evaluation(relaxed.bound, Solved(replace(relaxed, warm=None), cuts, key))
