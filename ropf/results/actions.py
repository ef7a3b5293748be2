"""The table of actions: all that an operator must do to get from the grid as it comes to a result's point."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ropf.problem.controls.kind import Action, position_name
from ropf.problem.definition import Problem
from ropf.results.table import Table


@dataclass(frozen=True)
class Step:
    """Actions that are made together, such as those on parallel transformers.

    `worth` is what undoing them alone adds to the objective, and `relief` what it adds to the violation. Both are
    infinite if that leaves no solution. `violation` is that of the grid once the steps up to this one are made.
    """

    actions: Sequence[Action]
    worth: float | None = None
    relief: float | None = None
    violation: float | None = None


def grouped(actions: Sequence[Action]) -> list[list[Action]]:
    """The actions of one control belong together."""
    groups: dict[object, list[Action]] = {}
    for k, action in enumerate(actions):
        groups.setdefault(action.control if action.control >= 0 else ("alone", k), []).append(action)
    return list(groups.values())


def action_table(problem: Problem, steps: Sequence[Step]) -> Table:
    buses = problem.network.names("bus").keys
    return Table(
        {
            "order": order,
            "action": action.verb,
            "kind": action.kind,
            "name": action.name,
            "id": action.id,
            "bus": buses[action.bus],
            "from": float(action.before) + 0.0,
            "to": float(action.after) + 0.0,
            "unit": action.unit,
            "from_position": action.positions and position_name(action.positions[0]),
            "to_position": action.positions and position_name(action.positions[1]),
            "is_move": action.control >= 0,
            "worth": _finite(step.worth),
            "relief": _finite(step.relief),
            "needed": None if step.worth is None else step.worth == math.inf,
            "violation_after": _finite(step.violation),
        }
        for order, step in enumerate(steps, 1)
        for action in step.actions
    )


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
