"""Finds moves that cancel, so that a setting with fewer of them may be as good although no single one is idle.

A move's *effect* is the change of its control's level times the objective's slope by that level. The answers are
candidates, which a solve must confirm.
"""

import numpy as np

from ropf.arrays import Bools, Floats, Ints
from ropf.problem.controls.controls import Controls

# Groups are formed among at most this many moves.
_MOST_MOVES = 10
# At one bus, effects that add up to less than this share of their sizes cancel but for rounding.
_ROUNDING = 1e-6


def merged_by_bus(controls: Controls, setting: Ints, slope: Floats) -> Ints:
    """A setting with the same effect at every bus, where moves cancel or one control can do the work of several."""
    setting = np.array(setting)
    buses, counts = np.unique(controls.bus[setting != controls.initial], return_counts=True)
    for bus in buses[(counts > 1) & (buses >= 0)]:
        while (fewer := _merged(controls, np.flatnonzero(controls.bus == bus), setting, slope)) is not None:
            setting = fewer
    return setting


def cancelling_groups(controls: Controls, setting: Ints, slope: Floats, tolerance: float) -> list[Ints]:
    """Groups of moves, anywhere, whose effects add up to less than `tolerance`. The most exact come first."""
    moves = np.flatnonzero(setting != controls.initial)
    if len(moves) > _MOST_MOVES:
        return []
    groups, effects = _groups(len(moves)), _effects(controls, setting, slope)[moves]
    total = np.abs(groups @ effects)
    order = np.argsort(total / np.maximum(groups @ np.abs(effects), np.finfo(float).tiny), kind="stable")
    return [moves[groups[k]] for k in order if total[k] < tolerance]


def _merged(controls: Controls, peers: Ints, setting: Ints, slope: Floats) -> Ints | None:
    """Undo the largest group of the peers' moves that cancels, or whose effect one of the peers can have alone."""
    is_moved = setting != controls.initial
    moves = peers[is_moved[peers]][:_MOST_MOVES]
    effects = _effects(controls, setting, slope)[moves]
    flat = np.flatnonzero(np.isin(controls.owner, peers))
    owner, rank = controls.owner[flat], controls.rank[flat]
    alone = slope[owner] * (controls.level[flat] - controls.levels(controls.initial)[owner])
    for group in _groups(len(moves)):
        is_alike = np.abs(alone - effects[group].sum()) < _ROUNDING * np.abs(effects[group]).sum()
        if (usable := np.flatnonzero(is_alike & (~is_moved[owner] | np.isin(owner, moves[group])))).size:
            fewer, chosen = setting.copy(), usable[np.abs(rank - controls.initial[owner])[usable].argmin()]
            fewer[moves[group]] = controls.initial[moves[group]]
            fewer[owner[chosen]] = rank[chosen]
            return fewer
    return None


def _effects(controls: Controls, setting: Ints, slope: Floats) -> Floats:
    return slope * (controls.levels(setting) - controls.levels(controls.initial))


def _groups(count: int) -> Bools:
    """A row for each choice of two or more among so many, the largest first."""
    choices: Bools = (np.arange(2**count)[:, None] >> np.arange(count)) % 2 == 1
    choices = choices[choices.sum(axis=1) > 1]
    return choices[np.argsort(-choices.sum(axis=1), kind="stable")]
