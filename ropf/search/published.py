"""The paper's algorithm and its two baselines. None of them has cuts, and only the root's bound holds for all."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ropf.arrays import Floats
from ropf.bnb import Evaluation, Job, Outcome, Request, Search, Solution
from ropf.local.heuristics import rounding, three_steps
from ropf.problem.domain import Domain, fix_controls, moves_left, root_domains
from ropf.relaxation.cuts.separation import CutPool
from ropf.search.dispatch import Dispatcher
from ropf.search.nodes import Node, Step
from ropf.search.oracle import Oracle
from ropf.search.rules.pseudocosts import SETTLED
from ropf.search.session import Session

# The paper fixes a shunt off at or below the first value of ξ/W_ii, and on at or above the second.
_THRESHOLDS = {"max_shunts": (0.25, math.inf), "max_moves": (-math.inf, 0.75), None: (1e-4, 0.9)}


def local_only(session: Session) -> Outcome:
    """The three-step heuristic, with no bound."""
    _at_roots(session, three_steps)
    return _outcome(session, -math.inf, 0)


def round_once(session: Session) -> Outcome:
    """Round the continuous problem's solution, and compare it with the root's bound."""
    _at_roots(session, rounding)
    oracle = Oracle(session, CutPool(session.formulation, session.settings))
    roots = _bound_roots(session, oracle)
    oracle.release()
    return _outcome(session, min(evaluation.bound for _, evaluation in roots), len(roots))


def paper(session: Session) -> Outcome:
    """The three-step heuristic and the root; then, if a gap remains, threshold fixing and a depth-first search."""
    _at_roots(session, three_steps)
    oracle = Oracle(session, CutPool(session.formulation, session.settings))
    roots = _bound_roots(session, oracle)
    bound = min(evaluation.bound for _, evaluation in roots)

    def branch(node: Node, evaluation: Evaluation, _: float) -> list[Node]:
        values = _unsettled(session, node.domain, evaluation)
        if not values.any():
            return []
        control, step = np.array([values.argmax()]), Step("device", evaluation.bound)
        return [
            Node(fix_controls(session.formulation, node.domain, control, on), step, evaluation.info.warm)
            for on in (1, 0)
        ]

    def heuristic(node: Node, evaluation: Evaluation) -> Iterator[Solution | Job]:
        if (node.step and node.step.kind == "thresholds") or not _unsettled(session, node.domain, evaluation).any():
            found = session.note((yield session.local_job(three_steps, node.domain, urgent=True)))
            if found and found.point:
                yield Solution(found.objective, found.point)

    restricted = [
        Node(_fix_by_thresholds(session, domain, evaluation), Step("thresholds", evaluation.bound))
        for domain, evaluation in roots
        if math.isfinite(evaluation.bound)
    ]
    search = Search(
        restricted,
        oracle,
        branch,
        heuristic=heuristic,
        on_event=lambda event: session.report(len(roots) + event.nodes, event.open_nodes, bound),
        gap=session.settings.gap,
        order="depth",
        absolute_gap=session.absolute_gap,
    )
    if session.best:
        search.offer(session.best)
    search.run(
        time_limit=session.time_left(),
        stop=lambda: session.stopped() or bound >= search.cutoff,
        executor=Dispatcher(session),
        job_executor=session.pool,
        workers=session.settings.threads,
    )
    oracle.release()
    return _outcome(session, bound, len(roots) + search.nodes)


def _at_roots(session: Session, heuristic: Callable[..., Any]) -> None:
    for domain in root_domains(session.formulation):
        session.wait_for(session.local_job(heuristic, domain))
        session.tick()


def _bound_roots(session: Session, oracle: Oracle) -> list[tuple[Domain, Evaluation]]:
    domains = root_domains(session.formulation)
    roots = [(domain, oracle(Node(domain), Request(math.inf, session.time_left()))) for domain in domains]
    session.report(len(roots), 0, min(evaluation.bound for _, evaluation in roots))
    return roots


def _outcome(session: Session, bound: float, nodes: int) -> Outcome:
    if session.stopped() or session.time_left() <= 0:
        return Outcome("stopped" if session.stopped() else "time_limit", session.best, bound, nodes)
    return Outcome("exhausted", session.best, bound, nodes)


def _unsettled(session: Session, domain: Domain, evaluation: Evaluation) -> Floats:
    """The relaxation's u for each free control that is not yet 0 or 1, and zero for the others."""
    u = session.formulation.layout.u
    values = evaluation.info.relaxed.x[u]
    return np.where(domain.is_free(u) & (np.minimum(values, 1 - values) > SETTLED), values, 0.0)


def _fix_by_thresholds(session: Session, domain: Domain, evaluation: Evaluation) -> Domain:
    formulation, budget, x = session.formulation, session.problem.budget, evaluation.info.relaxed.x
    share = x[formulation.layout.xi] / x[session.problem.controls.bus]
    low, high = _THRESHOLDS[budget.kind if budget else None]
    chosen = np.flatnonzero(domain.is_free(formulation.layout.u) & ((share <= low) | (share >= high)))
    if budget:
        # Rounding up can overspend the budget; the least certain moves then stay free.
        chosen = chosen[np.argsort(-share[chosen], kind="stable")]
        spent = np.cumsum((share[chosen] >= high) != budget.reference[chosen])
        chosen = chosen[
            (spent <= moves_left(formulation, domain)) | ((share[chosen] >= high) == budget.reference[chosen])
        ]
    return fix_controls(formulation, domain, chosen, share[chosen] >= high)
