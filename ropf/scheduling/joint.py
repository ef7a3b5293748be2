"""The cheapest timetable for any costs of each period's whole setting, where the settings are few.

Dynamic programming runs over *states*: a rank for each control, each control's changes so far if they are limited, and
the day's moves so far if those are. Within a period the controls take their turns, so the work is linear in the states.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import minimum_filter1d

from ropf.arrays import Floats, Ints
from ropf.problem.day.moves import MoveRules

# The most settings, and the most states of all periods together, which are kept for the way back.
_MOST_SETTINGS = 2000
_MOST_STATES = 4_000_000


def is_small(rules: MoveRules) -> bool:
    is_few = math.prod(rules.count.tolist()) <= _MOST_SETTINGS
    return is_few and math.prod(_shape(rules)) * rules.periods <= _MOST_STATES


def cheapest_timetable(tables: Sequence[Floats], rules: MoveRules) -> tuple[float, Ints]:
    """Each period's table has an axis for each control. The least sum with the prices, and a timetable that has it."""
    shape, controls = _shape(rules), len(rules.count)
    history = [np.full(shape, np.inf)]
    history[0][(*rules.initial, *[0] * (len(shape) - controls))] = 0.0
    for period, table in enumerate(tables):
        history.append(
            _turns(history[-1], rules, period)[-1] + table.reshape(table.shape + (1,) * (len(shape) - controls))
        )
    state = np.array(np.unravel_index(history[-1].argmin(), shape))
    value, timetable = float(history[-1].min()), rules.left_alone()
    for period in range(rules.periods - 1, -1, -1) if value < math.inf else ():
        timetable[period], turns = state[:controls], _turns(history[period], rules, period)
        for control in range(controls - 1, -1, -1):
            if turns[control + 1][tuple(state)] < turns[control][tuple(state)]:
                state = _origin(turns[control], rules, control, state)
    return value, timetable


def _shape(rules: MoveRules) -> tuple[int, ...]:
    each = [] if rules.binding_each is None else [rules.binding_each + 1] * len(rules.count)
    return (*rules.count.tolist(), *each, (rules.binding_total or 0) + 1)


def _spent(rules: MoveRules, control: int) -> Ints:
    """What a change of this control adds to a state's counts."""
    spent = np.zeros(len(_shape(rules)), dtype=np.int64)
    if rules.binding_each is not None:
        spent[len(rules.count) + control] = 1
    spent[-1] = 0 if rules.binding_total is None else rules.weight[control]
    return spent


def _turns(values: Floats, rules: MoveRules, period: int) -> list[Floats]:
    """The least cost of each state before the first control's turn, and after each."""
    turns = [values]
    for control, count in enumerate(rules.count.tolist()):
        values, spent = values.copy(), _spent(rules, control).tolist()
        if not rules.is_held[period, control] and np.less(spent, values.shape).all():
            before = turns[-1][tuple(slice(size - own) for size, own in zip(values.shape, spent, strict=True))]
            if rules.step is None or rules.step >= count - 1:
                reached = before.min(axis=control, keepdims=True)
            else:
                reached = minimum_filter1d(before, 2 * rules.step + 1, axis=control, mode="nearest")
            after = values[tuple(slice(own, None) for own in spent)]
            np.minimum(after, reached + rules.price[control], out=after)
        turns.append(values)
    return turns


def _origin(values: Floats, rules: MoveRules, control: int, state: Ints) -> Ints:
    """The cheapest state from which a change of this control leads to that one."""
    origin, ranks = state - _spent(rules, control), np.arange(rules.count[control])
    ranks = ranks if rules.step is None else ranks[np.abs(ranks - state[control]) <= rules.step]
    origin[control] = ranks[values[(*origin[:control], ranks, *origin[control + 1 :])].argmin()]
    return origin
