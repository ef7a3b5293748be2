"""The default method: branch and bound that discards nothing, with cuts and heuristics."""

from concurrent.futures import Executor

from ropf.arrays import Bools
from ropf.bnb import Event, Outcome, Search
from ropf.conic.native.tune import P
from ropf.methods.branching import Brancher
from ropf.methods.checkpoint import Checkpoint, SearchState
from ropf.methods.incumbents import Incumbents
from ropf.methods.oracle import Node, Oracle
from ropf.methods.session import Session
from ropf.problem.domain import root_domains
from ropf.relaxation.cliques import NO_BUSES
from ropf.relaxation.separation import CutPool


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
        return SearchState(
            search.remaining(), cuts.buses, incumbents.tried, session.earlier_nodes + search.nodes
        )

    def on_event(event: Event) -> None:
        if event.evaluation:
            brancher.learn(event.node, event.evaluation.bound, search.cutoff)
            if P.get("trace"):
                import numpy as np

                from ropf.relaxation.separation import excess_power

                r = event.evaluation.info.relaxed
                u = r.x[formulation.layout.u]
                st = event.node.step
                print(
                    f"[{session.seconds():.1f}] n{event.nodes} open {event.open_nodes} {st and (st.kind, st.variable, st.side)} {r.status} it {r.iterations} b {r.bound:.2f} lb {event.bound:.2f} ub {event.objective:.2f} cuts {event.evaluation.info.cuts} c {cuts.tree.sizes.max()} frac {(np.minimum(u, 1 - u) > 1e-2).sum()} free {event.node.domain.is_free(formulation.layout.u).sum()} exc {excess_power(formulation, r.x).sum():.2f} uncut {cuts.uncut_excess(r.x).sum():.2f} loose {r.looseness.max():.2f} {r.looseness.sum():.2f}",
                    flush=True,
                )
        brancher.least_bound = event.bound
        session.record(event)
        if checkpoint and event.kind in ("node", "solution") and checkpoint.is_due():
            checkpoint.save(session, state())

    roots = saved.remaining if saved else [Node(domain) for domain in root_domains(formulation)]
    search = Search(roots, oracle, brancher, heuristic=incumbents, on_event=on_event, gap=settings.gap)
    if session.best:
        search.offer(session.best)
    try:
        return search.run(
            time_limit=session.time_left(),
            stop=session.stopped,
            executor=oracle,
            job_executor=session.pool,
            workers=settings.threads,
        )
    finally:
        oracle.release()
        if checkpoint:
            checkpoint.save(session, state())
