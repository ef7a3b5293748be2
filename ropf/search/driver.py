"""The default method: first points, the proof from the point, and then the tree if a gap is left."""

from collections.abc import Callable, Sequence

from ropf.arrays import Ints
from ropf.search.checkpoint import Checkpoint
from ropf.search.first_points import AS_IT_STANDS, FIRST_HEURISTICS
from ropf.search.from_point import PointBounds
from ropf.search.run import Conclusion, Run


def branch_and_bound(
    run: Run,
    hints: Sequence[Ints] = (),
    checkpoint: Checkpoint | None = None,
    first_heuristics: Sequence[Callable[[Run], None]] = FIRST_HEURISTICS,
) -> Conclusion:
    """Search the whole problem, from the run's incumbent if it has one. `hints` are settings to try first."""
    if run.security:
        from ropf.search.secure import SecureSearch

        def search_round(part: Run, saved: Checkpoint | None) -> Conclusion:
            # A round with outages as states starts from the points of the rounds before.
            return branch_and_bound(part, hints, saved, first_heuristics if len(part.problem.states) == 1 else ())

        return SecureSearch(run, run.security, search_round, checkpoint).run()
    saved, last = checkpoint.load(run) if checkpoint else None, run.kept.setting
    if last is not None and (last != run.problem.controls.initial).any() and run.problem.allows(last):
        hints = [*hints, last]
    has_start, points = run.incumbent.best is not None, PointBounds(run, hints)
    for heuristic in first_heuristics:
        heuristic(run)

    if (conclusion := None if saved else points.solve()) is None:
        # Most solves end before this, and need not load the relaxation and its solver.
        from ropf.search.tree import search_relaxation

        conclusion = search_relaxation(run, points, hints, checkpoint, saved, has_start=has_start)
    elif checkpoint:
        checkpoint.save(run, points.state(points.bounds))

    standing, best = run.local.latest(AS_IT_STANDS), run.incumbent.best
    run.kept.standing = standing if standing and standing.point and standing.iterate.converged else None
    run.kept.setting = best.value.setting if best else None
    return conclusion
