"""What the linearised power flow of one period expects of moving one control alone."""

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.local.flow_search import FlowSearch
from ropf.local.linearised import Linearised
from ropf.local.proposals import Programs
from ropf.local.trials import Trial


def promises(search: FlowSearch, trial: Trial) -> Floats:
    """For each control, the most that its slope promises."""
    model, controls = search.model(trial), len(search.trials.problem.controls)
    slopes, (lower, upper) = model.slopes(_multipliers(search, model)), model.box
    return np.asarray(np.maximum(-slopes * lower, -slopes * upper)[:controls])


def estimates(search: FlowSearch, trial: Trial, chosen: Ints) -> Floats:
    """The change of the merit for each flat position. It is infinite for the moves of a control that is not chosen.

    Free set points are taken to make room for a move, at their multipliers' prices. Otherwise a limit that it breaks
    counts in full. Without counted set points, each control is the lever of its own number.
    """
    model, controls, setting = search.model(trial), search.trials.problem.controls, trial.point.setting
    table, columns = np.where(controls.rank == setting[controls.owner], 0.0, np.inf), model.columns(chosen)
    slope, bend = columns.slope, (columns.curvature**2).sum(axis=1)
    reach = np.maximum(-columns.lower, columns.upper)[:, None]
    is_near = (model.row_group < 0) & ((np.abs(columns.rows) * reach).max(axis=0, initial=0.0) > model.room)
    if search.levers.is_free.any():
        slope, is_near = slope + columns.rows @ _multipliers(search, model), np.zeros(len(is_near), dtype=bool)
    rows, room = columns.rows[:, is_near], model.room[is_near]
    for rank in range(controls.count[chosen].max(initial=0)):
        flat = controls.start[chosen] + np.minimum(rank, controls.count[chosen] - 1)
        x = controls.level[flat] - model.values[chosen]
        broken = np.maximum(rows * x[:, None] - room, 0.0).sum(axis=1) + np.minimum(room, 0.0).sum()
        table[flat] = (slope + 0.5 * bend * x) * x + broken
    if controls.is_abrupt[chosen].any():
        flipped = search.flips.control
        gains = search.flips.gains(setting, model.slopes(_multipliers(search, model))[flipped])
        table[controls.start[flipped] + 1 - setting[flipped]] = -gains
    return table


def _multipliers(search: FlowSearch, model: Linearised) -> Floats:
    if not len(free := np.flatnonzero(search.levers.is_free)):
        return (model.room < 0).astype(float)
    return Programs(model, model.columns(free), np.arange(len(free))[None]).multipliers()
