"""The paper's algorithm and its two baselines. None of them has cuts, and only the root's bound holds for all."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ropf.arrays import Floats
from ropf.bnb import Evaluation, Job, Request, Search
from ropf.local.heuristics import rounding, three_steps
from ropf.problem.domain import fix_controls, moves_left, root_domains
from ropf.problem.lifted import Domain
from ropf.relaxation.cuts.separation import CutPool
from ropf.search.dispatch import Dispatcher
from ropf.search.oracle import Oracle
from ropf.search.rules.devices import SETTLED
from ropf.search.run import Conclusion, Run
from ropf.search.tasks import Node, Origin, Step

# The paper fixes a shunt off at or below the first value of ξ/W_ii, and on at or above the second.
_THRESHOLDS = {"max_shunts": (0.25, math.inf), "max_moves": (-math.inf, 0.75), None: (1e-4, 0.9)}
_THRESHOLD_FIXING = "threshold fixing"


def local_only(run: Run) -> Conclusion:
    """The three-step heuristic, with no bound."""
    _at_roots(run, "three steps", three_steps)
    return _conclusion(run, -math.inf, 0)


def round_once(run: Run) -> Conclusion:
    """Round the continuous problem's solution, and compare it with the root's bound."""
    _at_roots(run, "rounding", rounding)
    oracle = Oracle(run, CutPool(run.formulation, run.settings))
    roots = _bound_roots(run, oracle)
    oracle.release()
    return _conclusion(run, min(evaluation.bound for _, evaluation in roots), len(roots))


def paper(run: Run) -> Conclusion:
    """The three-step heuristic and the root; then, if a gap remains, threshold fixing and a depth-first search."""
    _at_roots(run, "three steps", three_steps)
    oracle = Oracle(run, CutPool(run.formulation, run.settings))
    roots = _bound_roots(run, oracle)
    bound = min(evaluation.bound for _, evaluation in roots)

    def branch(node: Node, evaluation: Evaluation, _: float) -> list[Node]:
        values = _unsettled(run, node.domain, evaluation)
        if not values.any():
            return []
        tally = run.statistics.rule("device branching")
        tally.calls, tally.successes = tally.calls + 1, tally.successes + 1
        control, step = np.array([values.argmax()]), Step(Origin.DEVICE, evaluation.bound)
        return [
            Node(
                fix_controls(run.formulation, node.domain, control, on), step, evaluation.info.warm, "device branching"
            )
            for on in (1, 0)
        ]

    def heuristic(node: Node, evaluation: Evaluation) -> Iterator[Job]:
        if node.rule == _THRESHOLD_FIXING or not _unsettled(run, node.domain, evaluation).any():
            yield from run.local.in_tree(run.local.call("three steps", three_steps, node.domain), urgent=True)

    restricted = [
        Node(
            _fix_by_thresholds(run, domain, evaluation),
            Step(Origin.DISJUNCTION, evaluation.bound),
            rule=_THRESHOLD_FIXING,
        )
        for domain, evaluation in roots
        if math.isfinite(evaluation.bound)
    ]
    search = Search(
        restricted,
        oracle,
        branch,
        heuristic=heuristic,
        incumbent=lambda: run.incumbent.best,
        on_event=lambda event: run.monitor.report(len(roots) + event.nodes, event.open_nodes, bound),
        gap=run.settings.gap,
        order="depth",
        absolute_gap=run.absolute_gap,
    )
    dispatcher = Dispatcher(run, oracle)
    search.run(
        time_limit=run.clock.time_left(),
        stop=lambda: run.clock.stopped() or bound >= search.cutoff,
        dispatch=dispatcher.start,
        job_executor=run.local.executor,
        workers=run.settings.threads,
    )
    dispatcher.close()
    return _conclusion(run, bound, len(roots) + search.nodes)


def _at_roots(run: Run, name: str, heuristic: Callable[..., Any]) -> None:
    for domain in root_domains(run.formulation):
        run.local.wait_for(run.local.call(name, heuristic, domain))
        run.tick()


def _bound_roots(run: Run, oracle: Oracle) -> list[tuple[Domain, Evaluation]]:
    domains = root_domains(run.formulation)
    roots = [(domain, oracle(Node(domain), Request(math.inf, run.clock.time_left()))) for domain in domains]
    run.monitor.report(len(roots), 0, min(evaluation.bound for _, evaluation in roots))
    return roots


def _conclusion(run: Run, bound: float, nodes: int) -> Conclusion:
    return Conclusion(run.clock.interruption() if run.clock.is_over() else "exhausted", bound, nodes)


def _unsettled(run: Run, domain: Domain, evaluation: Evaluation) -> Floats:
    """The relaxation's u for each free control that is not yet 0 or 1, and zero for the others."""
    u = run.formulation.layout.u
    values = evaluation.info.relaxed.x[u]
    return np.where(domain.is_free(u) & (np.minimum(values, 1 - values) > SETTLED), values, 0.0)


def _fix_by_thresholds(run: Run, domain: Domain, evaluation: Evaluation) -> Domain:
    formulation, budget, x = run.formulation, run.problem.budgets, evaluation.info.relaxed.x
    share = formulation.devices.factors_in(x)
    low, high = _THRESHOLDS[next((each.kind for each in budget), None)]
    chosen = np.flatnonzero(domain.is_free(formulation.layout.u) & ((share <= low) | (share >= high)))
    if budget:
        # Rounding up can overspend the budget; the least certain moves then stay free.
        chosen = chosen[np.argsort(-share[chosen], kind="stable")]
        spent = np.cumsum((share[chosen] >= high) != budget.reference[chosen])
        chosen = chosen[
            (spent <= moves_left(formulation, domain)) | ((share[chosen] >= high) == budget.reference[chosen])
        ]
    return fix_controls(formulation, domain, chosen, share[chosen] >= high)
