"""All that a search by power flows can change, in one list, with what each entry does to the admittances.

A *lever* is a control with positions, whose value is its level, or a set point, whose value is its voltage. A counted
set point is one lever together with the control that lets it change.
"""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from ropf.arrays import Bools, Complexes, Floats, Ints, offsets, segments
from ropf.flow.branches import element_admittances
from ropf.problem.controls.set_points import SetPoints
from ropf.problem.definition import Problem
from ropf.problem.lifted import OperatingPoint

# A setting, and the set points.
Choice = tuple[Ints, Floats]


class Levers:
    """Each has a `control`, or the `group` of a set point, or both, and −1 for what it lacks.

    `rest` is the setting that spends nothing. `width` is the length of each lever's range.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, controls, budgets = problem, problem.controls, problem.budgets
        ranges, permits = problem.kind(SetPoints)
        of_group = np.full(len(ranges.lower), -1)
        of_group[ranges.counted] = permits
        groups, stepped = np.flatnonzero(ranges.lower < ranges.upper), np.setdiff1d(np.arange(len(controls)), permits)
        self.control, self.group = np.append(stepped, of_group[groups]), np.append(np.full(len(stepped), -1), groups)
        self.is_discrete, self.is_free = self.group < 0, self.control < 0
        self.is_abrupt = self.of_controls(controls.is_abrupt)
        self.width = np.append(np.ones(len(stepped)), (ranges.upper - ranges.lower)[groups])
        self.rest = np.where(budgets.counted & (budgets.reference >= 0), budgets.reference, controls.initial)

    def __len__(self) -> int:
        return len(self.control)

    def of_controls(self, values: np.ndarray, otherwise: float = 0) -> np.ndarray:
        """Each lever's entry in an array over the controls."""
        return np.append(values, np.array(otherwise, values.dtype))[self.control]

    def moved(self, point: OperatingPoint) -> Ints:
        """The levers whose control is not at rest."""
        return np.flatnonzero(self.of_controls(point.setting != self.rest))

    def in_use(self, point: OperatingPoint) -> Ints:
        """The levers that can go elsewhere without a further move, and by their slopes."""
        return np.union1d(self.gradual(self.moved(point)), np.flatnonzero(self.is_free))

    def gradual(self, levers: Ints) -> Ints:
        return levers[~self.is_abrupt[levers]]

    def affordable(self, point: OperatingPoint) -> Bools:
        """The levers at rest, of which the budgets allow any one to move."""
        budgets = self.problem.budgets
        return self.of_controls((point.setting == self.rest) & budgets.affordable(budgets.spent(point.setting)))

    def undone(self, point: OperatingPoint, levers: Iterable[int]) -> Choice:
        chosen, setting, set_points = list(levers), point.setting.copy(), point.set_points.copy()
        controls, groups = (index[chosen][index[chosen] >= 0] for index in (self.control, self.group))
        setting[controls], set_points[groups] = self.rest[controls], self.problem.set_points.initial[groups]
        return setting, set_points

    def distance(self, one: OperatingPoint, other: OperatingPoint) -> float:
        """The greatest share of its range by which a lever differs."""
        levels, groups = self.problem.controls.levels, self.group[~self.is_discrete]
        steps = (levels(one.setting) - levels(other.setting))[self.control[self.is_discrete]]
        return float(np.abs(np.append(steps, (one.set_points - other.set_points)[groups]) / self.width).max(initial=0))


class Admittances:
    """The admittances of one state's elements, at each position of the levers that act on them.

    An *entry* is a `lever` and an `element`, numbered as in `element_admittances`. Levers that have no element in
    common are stepped through their positions together, so the table takes few networks to fill.
    """

    def __init__(self, levers: Levers, state: int = 0) -> None:
        problem, own = levers.problem, levers.problem.states[state]
        self._controls = controls = problem.controls
        pairs = {
            (control, element)
            for kind, of_device in zip(own.kinds, problem.control_of[state], strict=True)
            for control, elements in zip(of_device.tolist(), kind.elements(own.network), strict=True)
            for element in elements.tolist()
        }
        self._control, self.element = np.array(sorted(pairs), dtype=np.int64).reshape(-1, 2).T
        self.lever = np.searchsorted(levers.control[levers.is_discrete], self._control)
        self._start, (entry, rank) = offsets(controls.count[self._control]), segments(controls.count[self._control])
        self._table = np.zeros((4, len(entry)), complex)
        colour = _colours(self._control, self.element, len(controls))
        for shade, step in np.unique(np.column_stack((colour[self._control[entry]], rank)), axis=0).tolist():
            setting = np.where((colour == shade) & (step < controls.count), step, controls.initial)
            filled = np.flatnonzero((colour[self._control[entry]] == shade) & (rank == step))
            values = element_admittances(problem.network_at(setting, state))
            self._table[:, filled] = values[:, self.element[entry[filled]]]

    def slopes(self, setting: Ints) -> Complexes:
        """Four rows: each entry's change with its lever's level, between the positions next to the present one."""
        controls, rank = self._controls, setting[self._control]
        below, above = np.maximum(rank - 1, 0), np.minimum(rank + 1, controls.count[self._control] - 1)
        first, start = controls.start[self._control], self._start[:-1]
        run = controls.level[first + above] - controls.level[first + below]
        return np.asarray((self._table[:, start + above] - self._table[:, start + below]) / run)


def _colours(control: Ints, element: Ints, count: int) -> Ints:
    """A number for each control, which no other with one of its elements has."""
    elements, taken, colour = defaultdict(list), defaultdict[int, set[int]](set), np.full(count, -1)
    for k, own in zip(control.tolist(), element.tolist(), strict=True):
        elements[k].append(own)
    for k, owns in elements.items():
        used = set[int]().union(*(taken[own] for own in owns))
        colour[k] = shade = min(set(range(len(used) + 1)) - used)
        for own in owns:
            taken[own].add(shade)
    return colour
