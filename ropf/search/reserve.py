"""What the search leaves of the gap and of the time limit, for the advice that is made of its best point."""

import math

from ropf.search.run import Run
from ropf.workers.executors import START_SECONDS

# A move that gains less than this share of the objective is idle.
IDLE = 1e-6
# Up to this many moves are priced one by one.
FEW_MOVES = 10
# Swapping ends after this many solves in a row without a gain.
SWAP_FAILURES = 3
# Pricing a move may take this many times the quickest solve so far.
PRICING_MARGIN = 3.0
# The advice gets at most these shares of the time limit and of the gap.
_TIME_SHARE = 0.2
_GAP_SHARE = 0.1
# By power flows it takes about these seconds, and these for each bus; and this multiple with a search for a cure.
_FLOW_SECONDS = (0.5, 3e-4)
_CURE_FACTOR = 5
# Under outages it takes as long as this many screenings of them all.
_SCREENINGS = 15


def limits_moves(run: Run) -> bool:
    return run.problem.budgets.limits("max_moves")


def undoes_idle_moves(run: Run) -> bool:
    """Many switches that nobody counts are left as they are."""
    return len(run.incumbent.moves) <= FEW_MOVES or bool(run.problem.stepped.any()) or limits_moves(run)


def objective_size(run: Run) -> float:
    """The best objective, for taking shares of it."""
    return max(abs(run.incumbent.objective), run.least_objective) if run.incumbent.best else 0.0


def advised_objective(run: Run) -> float:
    """The most that the best point can cost once its idle moves are undone. The search proves its gap for this."""
    share = min(IDLE * len(run.incumbent.moves), _GAP_SHARE * run.settings.gap) if undoes_idle_moves(run) else 0.0
    return run.incumbent.objective + share * objective_size(run)


def seconds_for_advice(run: Run) -> float:
    moves, limit = len(run.incumbent.moves), run.clock.limit
    if not (limit and moves and undoes_idle_moves(run)):
        return -math.inf
    if run.problem.set_points.regulation is not None and run.problem.plan is not None:
        by_flows = _FLOW_SECONDS[0] + _FLOW_SECONDS[1] * len(run.problem.network.buses)
        return min(_TIME_SHARE * limit, by_flows * (_CURE_FACTOR if run.problem.has_slacks else 1))
    # One more than the moves, for the grid as it stands.
    solves = PRICING_MARGIN * (min(moves, FEW_MOVES) + 1) + SWAP_FAILURES
    return min(_TIME_SHARE * limit, START_SECONDS + solves * run.local.quickest)


def seconds_for_outages(run: Run) -> float:
    """Under outages: the time to make advice of the best point, and to verify it."""
    if not (run.clock.limit and run.security):
        return 0.0
    return min(_TIME_SHARE * run.clock.limit, max(seconds_for_advice(run), 0.0) + _SCREENINGS * run.security.seconds)


def must_end(run: Run) -> bool:
    """Whether the caller has asked to stop, or the time that is left belongs to the advice."""
    return run.clock.stopped() or run.clock.time_left() < seconds_for_advice(run)


def spare_seconds(run: Run) -> float:
    """How long before the time limit a call of many solves should end, so that it need not be cancelled."""
    if not (len(run.incumbent.moves) and run.incumbent.found):
        return 0.0
    return max(seconds_for_advice(run) + 2 * run.local.quickest, 0.0)
