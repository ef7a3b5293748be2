"""The masters against the enumeration of all timetables."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from ropf.problem.day.moves import MoveRules
from ropf.scheduling.joint import cheapest_timetable
from ropf.scheduling.master import LowerModel, WeightedMaster, least_jointly
from ropf.scheduling.paths import cheapest_paths, with_cheapest

PERIODS = 4


def random_rules(random):
    count = random.permutation([3, 2])
    limits = [
        None if random.random() < 0.4 else int(random.integers(low, high)) for low, high in ((0, 6), (0, 4), (1, 2))
    ]
    price, is_held = random.choice([0, 0.3], 2), random.random((PERIODS, 2)) < 0.15
    return MoveRules(count, random.integers(count), random.integers(1, 3, 2), price, is_held, *limits)


def allowed_timetables(rules):
    """By the definitions, without the rules' own methods."""
    settings = list(itertools.product(*map(range, rules.count)))
    for rows in itertools.product(settings, repeat=PERIODS):
        steps = np.diff([rules.initial, *rows], axis=0)
        changes = (steps != 0).sum(axis=0)
        used = (changes @ rules.weight, changes.max(), np.abs(steps).max())
        is_within = all(
            most is None or own <= most for own, most in zip(used, (rules.total, rules.each, rules.step), strict=True)
        )
        if is_within and not steps[rules.is_held].any():
            yield np.array(rows), changes @ rules.price


def along(costs, timetable):
    return np.take_along_axis(costs, timetable[:, :, None], axis=2).sum()


@pytest.mark.parametrize("seed", range(25))
def test_both_dynamic_programmes_find_the_cheapest_of_all_allowed_timetables(seed):
    random = np.random.default_rng(seed)
    rules, costs = random_rules(random), random.normal(size=(PERIODS, 2, 3))
    tables = np.where(random.random((PERIODS, *rules.count)) < 0.1, np.inf, random.normal(size=(PERIODS, *rules.count)))
    every = list(allowed_timetables(rules))

    def of_tables(timetable):
        return sum(table[tuple(ranks)] for table, ranks in zip(tables, timetable, strict=True))

    for (value, found), cost in (
        (cheapest_paths(costs, rules), lambda timetable: along(costs, timetable)),
        (cheapest_timetable(tables, rules), of_tables),
    ):
        assert value == pytest.approx(min(cost(timetable) + price for timetable, price in every))
        assert rules.faults(found) == [] and (
            value == np.inf or cost(found) + rules.cost(found) == pytest.approx(value)
        )

    start = every[random.integers(len(every))][0]
    found = with_cheapest(costs, rules, start, np.array([0]))
    least = min(along(costs, own) + price for own, price in every if (own[:, 1] == start[:, 1]).all())
    assert rules.faults(found) == [] and along(costs, found) + rules.cost(found) == pytest.approx(least)


@pytest.mark.parametrize("seed", range(10))
def test_weights_give_a_bound_between_the_sum_of_the_periods_own_and_the_exact_master(seed):
    random = np.random.default_rng(seed)
    rules, hours = random_rules(random), random.uniform(0.2, 2, PERIODS)
    models = [LowerModel(rules) for _ in hours]
    for model, _ in itertools.product(models, range(1 + seed % 3)):
        model.add_cut(random.normal(), random.normal(size=(2, 3)))
    least = min(
        price + sum(own * model.at(ranks) for own, model, ranks in zip(hours, models, timetable, strict=True))
        for timetable, price in allowed_timetables(rules)
    )
    exact = least_jointly([model.table() for model in models], hours, rules)[0]
    bound = WeightedMaster(hours, rules).least(models, 1e-9, lambda: False)[0]
    assert least - 1e-8 <= exact <= least and hours @ [model.floor for model in models] - 1e-8 <= bound <= least
    assert seed % 3 or bound == pytest.approx(least, abs=1e-6)


def test_each_broken_limit_is_named():
    rules = MoveRules(np.array([5]), np.array([0]), np.array([2]), np.zeros(1), np.zeros((3, 1), dtype=bool), 3, 1, 2)
    assert rules.faults(np.array([[1], [1], [4]])) == [
        "max_moves is 3, and the schedule has 4",
        "max_moves_each is 1, and the schedule has 2",
        "max_step is 2, and the schedule has 3",
    ]
    assert "absent" in replace(rules, is_held=~rules.is_held).faults(np.ones((3, 1), dtype=int))[0]
