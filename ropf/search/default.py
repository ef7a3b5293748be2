"""The default method: branch and bound that discards nothing, with cuts and heuristics."""

from concurrent.futures import Executor

from ropf.arrays import Bools
from ropf.bnb import Event, Outcome, Search
from ropf.problem.domain import root_domains
from ropf.relaxation.cliques import NO_BUSES
from ropf.relaxation.separation import CutPool
from ropf.search.branching import Brancher
from ropf.search.checkpoint import Checkpoint, SearchState
from ropf.search.incumbents import Incumbents
from ropf.search.oracle import Node, Oracle
from ropf.search.session import Session


def branch_and_bound(
    session: Session,
    *,
    hint: Bools | None = None,
    checkpoint: Checkpoint | None = None,
    executor: Executor | None = None,
) -> Outcome:
    """Search the whole problem. `hint` is a setting to try first; nodes run on `executor` if there is one."""
    formulation, settings = session.formulation, session.settings
    saved = checkpoint.load(session) if checkpoint else None
    cuts = CutPool(formulation, settings, saved.cut_buses if saved and settings.cuts == "auto" else NO_BUSES)
    oracle, brancher = Oracle(session, cuts, executor), Brancher(formulation, settings, cuts)
    incumbents = Incumbents(session, lambda: search.cutoff, hint)
    incumbents.tried.update(saved.tried if saved else {})

    def state() -> SearchState:
        return SearchState(search.remaining(), cuts.buses, incumbents.tried, session.earlier_nodes + search.nodes)

    def on_event(event: Event) -> None:
        if event.evaluation:
            brancher.learn(event.node, event.evaluation.bound, search.cutoff)
        brancher.least_bound = event.bound
        session.record(event)
        if checkpoint and event.kind in ("node", "solution") and checkpoint.is_due():
            checkpoint.save(session, state())

    roots = saved.remaining if saved else [Node(domain) for domain in root_domains(formulation)]
    search = Search(roots, oracle, brancher, heuristic=incumbents, on_event=on_event, gap=settings.gap)
    if session.best:
        search.offer(session.best)
    try:
        outcome = search.run(
            time_limit=session.time_left(),
            stop=session.stopped,
            executor=oracle,
            job_executor=session.pool,
            workers=settings.threads,
        )
    finally:
        oracle.release()
    # After an exception the search may be between two states, so the last regular checkpoint stands.
    if checkpoint:
        checkpoint.save(session, state())
    return outcome
