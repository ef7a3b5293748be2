"""The default method: branch and bound that discards nothing, with cuts and heuristics."""

from concurrent.futures import Executor
from dataclasses import replace

from ropf.arrays import Ints
from ropf.bnb import Child, Event, Outcome, Search, Solution
from ropf.conic.native.solver import TooLargeError
from ropf.relaxation.cuts.separation import CutPool
from ropf.relaxation.model.cliques import NO_BUSES
from ropf.search.advice import allowance, seconds_for_advice
from ropf.search.branching import Brancher
from ropf.search.checkpoint import Checkpoint, SearchState
from ropf.search.coarse import CoarseBounds, out_of_memory
from ropf.search.dispatch import Dispatcher
from ropf.search.incumbents import Incumbents
from ropf.search.nodes import Node
from ropf.search.oracle import Oracle
from ropf.search.session import Session


def branch_and_bound(
    session: Session,
    *,
    hint: Ints | None = None,
    checkpoint: Checkpoint | None = None,
    executor: Executor | None = None,
) -> Outcome:
    """Search the whole problem. `hint` is a setting to try first; nodes run on `executor` if there is one."""
    formulation, settings = session.formulation, session.settings
    saved = checkpoint.load(session) if checkpoint else None
    is_given = session.best is not None
    session.solve_as_it_stands()
    coarse = CoarseBounds(session)
    if not saved and (ending := coarse.run()):
        if checkpoint and ending.reason != "closed":
            session.notice("the solve ended before its search began, so it wrote no checkpoint")
        return ending
    session.earlier_nodes += coarse.solved
    cuts = CutPool(formulation, settings, saved.cut_buses if saved and settings.cuts == "auto" else NO_BUSES)
    if coarse.uncut is not None and settings.cuts == "auto":
        cuts.grow(coarse.uncut)
    oracle, brancher = Oracle(session, cuts), Brancher(formulation, settings, cuts)

    # The coarse rounds have looked for a setting already.
    oracle.root_is_dear = coarse.has_run()
    is_given = is_given or coarse.has_run()
    dispatcher = Dispatcher(session, executor)

    def cutoff() -> float:
        """Hand the search the best point. The grid as it stands must not end it before any switching is tried."""
        if session.best and (is_given or incumbents.has_rounded or not len(formulation.layout.u)):
            search.offer(Solution(session.best.objective + allowance(session), session.best.value))
        return search.cutoff

    def state() -> SearchState:
        remaining = [part for child in search.remaining() for part in brancher.up_to_date(child)]
        return SearchState(remaining, cuts.buses, incumbents.tried, session.earlier_nodes + search.nodes)

    def on_event(event: Event) -> None:
        if event.evaluation:
            brancher.learn(event.node, event.evaluation, search.cutoff)
        brancher.least_bound = event.bound
        session.report(event.nodes, event.open_nodes, event.bound)
        cutoff()
        if checkpoint and event.kind in ("node", "solution") and checkpoint.is_due():
            checkpoint.save(session, state())

    def run() -> Outcome:
        cutoff()
        outcome = search.run(
            time_limit=session.time_left(),
            stop=lambda: session.stopped() or session.time_left() < seconds_for_advice(session),
            executor=dispatcher,
            job_executor=session.pool,
            workers=settings.threads,
        )
        return (
            replace(outcome, reason="time_limit") if outcome.reason == "stopped" and not session.stopped() else outcome
        )

    incumbents = Incumbents(session, cutoff, hint)
    incumbents.tried.update(saved.tried if saved else {})
    roots = saved.remaining if saved else list(map(Child, map(Node, coarse.roots), coarse.bounds))
    search = Search(
        roots,
        oracle,
        brancher,
        heuristic=incumbents,
        on_event=on_event,
        gap=settings.gap,
        absolute_gap=session.absolute_gap,
    )
    try:
        outcome = run()
        if outcome.reason == "exhausted" and search.solution is None and session.wait_for_those_beside():
            is_given = True
            outcome = run()
    except TooLargeError as error:
        if search.nodes == 0 and not saved:
            coarse.is_too_large, session.earlier_nodes = True, session.earlier_nodes - coarse.solved
            if ending := coarse.run():
                return ending
        session.gave_up = out_of_memory(error)
        return Outcome("exhausted", session.best, max(search.bound, min(coarse.bounds)), search.nodes)
    finally:
        dispatcher.shutdown()
        oracle.release()
    # After an exception the search may be between two states, so the last regular checkpoint stands.
    if checkpoint:
        checkpoint.save(session, state())
    if outcome.abandoned:
        session.gave_up = (
            f"the workers of {outcome.abandoned} nodes died again and again, perhaps for lack of memory; "
            "try fewer threads, or resume from a checkpoint"
        )
    elif outcome.reason == "exhausted":
        session.gave_up = brancher.why_exhausted()
    # The search caps its bound at the incumbent, which would hide one that contradicts it.
    return replace(outcome, bound=min(child.bound for child in search.remaining()))
