"""Seeded days, and their best schedule by a power flow for every setting and dynamic programming over those."""

from dataclasses import replace
from functools import cache

import numpy as np

import ropf
from tests.grids import TIME_LIMIT
from tests.regulated import flows_by_position, regulated_grid

LEVELS = (0.55, 1.25, 0.7)
HOURS = (1.0, 0.5, 0.5)
PROFILE = {"time": ["00:00", "01:00", "01:30"], "load": LEVELS}


def grid(seed, band=0.05):
    """A stepped bank and a tap changer: 9 settings."""
    network = regulated_grid(seed, band=band)
    return replace(network, banks=network.banks[:1], taps=network.taps[:1])


def schedule(network, profile=PROFILE, **options):
    result = ropf.schedule(
        network, profile=profile, **{"voltage_margin": 0, "threads": 1, "time_limit": TIME_LIMIT} | options
    )
    assert ropf.check(network, result) == []
    return result


@cache
def outcomes(seed, band):
    return [flows_by_position(grid(seed, band).with_load_scale(level)) for level in LEVELS]


def best_day(seed, band, max_moves=None, max_moves_each=None, max_step=None, move_price=0.0):
    """The least violation, and the least objective with that. A state is the positions and the moves so far."""
    network = grid(seed, band)
    start = tuple(device.initial for device in (*network.banks, *network.taps))
    states = {(start, (0,) * len(start)): (0.0, 0.0)}
    for hours, table in zip(HOURS, outcomes(seed, band), strict=True):
        reached, following = {}, np.array(list(table))
        for (before, used), (violation, objective) in states.items():
            steps = np.abs(following - before)
            counts = used + (steps > 0)
            is_allowed = np.ones(len(steps), dtype=bool)
            for most, own in (
                (max_moves, counts.sum(axis=1)),
                (max_moves_each, counts.max(axis=1)),
                (max_step, steps.max(axis=1)),
            ):
                is_allowed &= most is None or own <= most
            for k in np.flatnonzero(is_allowed):
                positions, total = (
                    tuple(following[k].tolist()),
                    (int(counts[k].sum()) * (max_moves is not None), 0),
                )
                key = positions, tuple(counts[k].tolist()) if max_moves_each is not None else total
                cost = objective + hours * table[positions][1] + move_price * (steps[k] > 0).sum()
                value = round(violation + hours * table[positions][0], 9), cost
                reached[key] = min(reached.get(key, value), value)
        states = reached
    return min(states.values())
