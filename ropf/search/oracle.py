"""The search's oracle: bounds a node by the relaxation, in this process or in a worker."""

from __future__ import annotations

import itertools
import time
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import dataclass, replace
from typing import Any

from ropf.arrays import Ints
from ropf.bnb import Evaluation, Request
from ropf.bnb.tasks import Inline
from ropf.chordal import CliqueTree
from ropf.problem.definition import Problem
from ropf.problem.domain import Domain
from ropf.problem.formulation import Formulation
from ropf.problem.settings import Settings
from ropf.relaxation.sdp import NodeBound, Sdp
from ropf.relaxation.separation import CutPool
from ropf.search.session import Session
from ropf.workers.resident import Resident

# The relaxation is solved to this share of the wanted gap, within what the solver can reach and needs.
_GAP_SHARE = 0.03
_TOLERANCES = (1e-7, 1e-5)
# The stored iterates of open nodes may take this many bytes; a node whose iterate is gone starts cold.
_WARM_BYTES = 300e6
# A warm solve that stalls this far from its optimum was misled by its start, and is done again cold.
_MISLED = 3e-5


@dataclass(frozen=True)
class Step:
    """How a node came from its parent: the variable, the side, its distance there, and the parent's bound."""

    kind: str
    parent_bound: float
    variable: int = -1
    side: int = 0
    distance: float = 0.0


@dataclass(frozen=True, eq=False)
class Node:
    """A domain, with the key of the stored iterate that it can start from."""

    domain: Domain
    step: Step | None = None
    warm: int | None = None

    @property
    def is_root(self) -> bool:
        """Whether no branching lies above this node."""
        return self.step is None or self.step.kind == "root cuts"


@dataclass(frozen=True, eq=False)
class Solved:
    """A node's relaxation, how many cut buses it had, and the key of its stored iterate."""

    relaxed: NodeBound
    cuts: int
    warm: int | None


def _build(problem: Problem, settings: Settings, tree: CliqueTree, cut_buses: Ints) -> Sdp:
    return Sdp(Formulation(problem), settings, tree, cut_buses)


def _evaluate(
    sdp: Resident[Sdp],
    domain: Domain,
    warm: object,
    request: Request,
    tolerance: float,
    stop: Callable[[float], bool] | None = None,
) -> NodeBound:
    deadline, relaxation = time.monotonic() + request.time_limit, sdp.get()

    def solve(start: object) -> NodeBound:
        seconds = deadline - time.monotonic()
        return relaxation.solve(
            domain, tolerance=tolerance, cutoff=request.cutoff, time_limit=seconds, warm=start, stop=stop
        )

    found = solve(warm)
    if warm is not None and found.status == "stalled" and not found.error < _MISLED:
        cold = solve(None)
        return cold if cold.bound >= found.bound else found
    return found


class Oracle(Executor):
    """Both the oracle and its executor: it decides where a node is solved, and keeps the stored iterates.

    The roots are solved here, on all threads. Other nodes go to workers, unless there is just one thread.
    """

    def __init__(self, session: Session, cuts: CutPool, executor: Executor | None = None) -> None:
        self._session, self._cuts = session, cuts
        self._executor = executor or (session.pool if session.settings.threads > 1 else None)
        self._residents: dict[tuple[int, int], Resident[Sdp]] = {}
        self._iterates: OrderedDict[int, tuple[int, Any]] = OrderedDict()
        self._keys = itertools.count()
        self._tolerance = min(max(_GAP_SHARE * session.settings.gap, _TOLERANCES[0]), _TOLERANCES[1])

    def __call__(self, node: Node, request: Request) -> Evaluation:
        return self.submit(self, node, request).result()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        node, request = args
        threads = self._session.local_threads if node.step is None else 1
        sdp, cuts = self._resident(threads), len(self._cuts.buses)
        made_with, iterate = self._iterates.get(node.warm, (cuts, None))
        call = (sdp, node.domain, iterate if made_with == cuts else None, request, self._tolerance)
        if self._executor is None or node.step is None:
            inner = Inline().submit(_evaluate, *call, lambda _: self._session.tick())
        else:
            self.release()
            inner = self._executor.submit(_evaluate, *call)
        return _Chained(inner, lambda relaxed: self._keep(relaxed, cuts))

    def release(self) -> None:
        """Free the relaxation that this thread holds."""
        for resident in self._residents.values():
            resident.release()

    def _resident(self, threads: int) -> Resident[Sdp]:
        key = (len(self._cuts.buses), threads)
        if key not in self._residents:
            self.release()
            settings = replace(self._session.settings, threads=threads)
            self._residents = {
                key: Resident(_build, self._session.problem, settings, self._cuts.tree, self._cuts.buses)
            }
        return self._residents[key]

    def _keep(self, relaxed: NodeBound, cuts: int) -> Evaluation:
        key = None
        if relaxed.warm is not None:
            self._iterates[key := next(self._keys)] = (cuts, relaxed.warm)
            if len(self._iterates) * getattr(relaxed.warm, "nbytes", 0) > _WARM_BYTES:
                self._iterates.popitem(last=False)
        return Evaluation(relaxed.bound, Solved(replace(relaxed, warm=None), cuts, key))


class _Chained(Future[Any]):
    """The future of `then(inner.result())`. `then` runs in the thread that asks for the result."""

    def __init__(self, inner: Future[Any], then: Callable[[Any], Any]) -> None:
        super().__init__()
        self._inner, self._then = inner, then
        inner.add_done_callback(lambda _: self.set_result(None))

    def cancel(self) -> bool:
        return self._inner.cancel()

    def result(self, timeout: float | None = None) -> Any:
        return self._then(self._inner.result(timeout))
