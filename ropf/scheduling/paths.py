"""The cheapest timetable where every control has costs of its own.

Dynamic programming gives each control's cheapest *path* through the periods for each number of changes. A knapsack then
shares out the day's moves.
"""

from dataclasses import replace

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.jit import kernel
from ropf.problem.day.moves import MoveRules


def cheapest_paths(costs: Floats, rules: MoveRules) -> tuple[float, Ints]:
    """The least sum of `costs[period, control, rank]` and the prices, and a timetable that has it."""
    total, each = rules.binding_total, rules.each if rules.binding_total is None else rules.binding_each
    limits = [limit for limit in (total, each) if limit is not None and limit < rules.periods]
    is_counted = bool(limits) or total is not None
    most = min([rules.periods, *limits]) if is_counted else 0
    step = costs.shape[2] if rules.step is None else rules.step
    arrays = (np.ascontiguousarray(costs), rules.count, rules.initial, rules.price, rules.is_held)
    value, paths = _paths(*arrays, most, int(is_counted), step)
    changes = np.full(len(value), most) if total is None else _shared_out(value, rules.weight, total)
    every = np.arange(len(value))
    return float(value[every, changes].sum()), paths[every, changes].T.astype(np.int64)


def with_cheapest(costs: Floats, rules: MoveRules, timetable: Ints, chosen: Ints) -> Ints:
    """The timetable with these controls on their cheapest paths, within the moves that the others leave."""
    spent = int(np.delete(rules.changes(timetable) * rules.weight, chosen).sum())
    own = {
        name: getattr(rules, name)[..., chosen].copy() for name in ("count", "initial", "weight", "price", "is_held")
    }
    some = replace(rules, **own, total=None if rules.total is None else rules.total - spent)
    changed = timetable.copy()
    changed[:, chosen] = cheapest_paths(costs[:, chosen], some)[1]
    return changed


@kernel
def _paths(
    costs: Floats, count: Ints, initial: Ints, price: Floats, is_held: np.ndarray, most: int, spent: int, step: int
) -> tuple[Floats, np.ndarray]:
    """For each control and each k up to `most`: the cheapest path of at most k changes. A change uses up `spent`."""
    periods, controls, width = costs.shape
    value, paths = np.empty((controls, most + 1)), np.empty((controls, most + 1, periods), np.int16)
    source, now, before = np.empty((periods, most + 1, width), np.int16), np.empty((most + 1, width)), np.empty(width)
    for control in range(controls):
        ranks = count[control]
        now[:] = np.inf
        now[:, initial[control]] = 0.0
        for period in range(periods):
            for k in range(most, -1, -1):
                may_move, best = k >= spent and not is_held[period, control], 0
                for rank in range(ranks):
                    before[rank] = now[max(k - spent, 0), rank]
                    best = rank if before[rank] < before[best] else best
                for rank in range(ranks):
                    if step < ranks - 1:
                        best = rank
                        for other in range(max(rank - step, 0), min(rank + step + 1, ranks)):
                            best = other if before[other] < before[best] else best
                    moves = may_move and before[best] + price[control] < now[k, rank]
                    source[period, k, rank] = best if moves else rank
                    so_far = before[best] + price[control] if moves else now[k, rank]
                    now[k, rank] = so_far + costs[period, control, rank]
        for k in range(most + 1):
            rank, left = initial[control], k
            for other in range(ranks):
                rank = other if now[k, other] < now[k, rank] else rank
            value[control, k] = now[k, rank]
            for period in range(periods - 1, -1, -1):
                paths[control, k, period] = rank
                earlier = source[period, left, rank]
                left, rank = left - spent * (earlier != rank), earlier
    return value, paths


@kernel
def _shared_out(value: Floats, weight: Ints, total: int) -> Ints:
    """The changes of each control that cost least together, with at most `total` moves."""
    controls, choices = value.shape
    least, taken, changes = np.zeros(total + 1), np.zeros((controls, total + 1), np.int16), np.zeros(controls, np.int64)
    for control in range(controls):
        for moves in range(total, -1, -1):
            best = least[moves] + value[control, 0]
            for k in range(1, min(choices, moves // weight[control] + 1)):
                if least[moves - k * weight[control]] + value[control, k] < best:
                    best, taken[control, moves] = least[moves - k * weight[control]] + value[control, k], k
            least[moves] = best
    for control in range(controls - 1, -1, -1):
        changes[control] = taken[control, total]
        total -= changes[control] * weight[control]
    return changes
