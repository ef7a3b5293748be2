"""The parts of the Pyomo model that go by the formulation's own names: curves, regulation and further islands."""

from typing import Any

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.export.components import Components, assign, pyomo
from ropf.problem.formulation import Formulation
from ropf.problem.lifted import Domain

_VARIABLES = (
    "island share",
    "curve increment",
    "distance from curve",
    "set point",
    "deviation",
    "group total",
    "surplus",
)
_ROWS = ("curve output", "curve limit", "deviation", "sharing")


def further_variables(formulation: Formulation) -> list[tuple[str, list[Any], Ints]]:
    """The name, the keys and the places in the lifted vector of each family that the problem has."""
    blocks = ((name.replace(" ", "_"), formulation.layout[name]) for name in _VARIABLES)
    return [(name, list(range(1, len(places) + 1)), places) for name, places in blocks if len(places)]


def state_further_rows(parts: Components, formulation: Formulation, box: Domain) -> None:
    """Each disjunction gets a binary variable, which is 1 for its second side."""
    for name in _ROWS:
        rows = formulation.rows[formulation.rows_of(name)]
        sides = enumerate(zip(parts.sums(rows.matrix), rows.lower.tolist(), strict=True), 1)
        parts.constraints(f"define_{name.replace(' ', '_')}", {k: total == value for k, (total, value) in sides})
    if not len(either := formulation.disjunctions):
        return
    second = parts.variables("second_side", list(range(1, len(either) + 1)), 0.0, 1.0)
    second.domain = pyomo().Binary
    depth = np.maximum(*(either.sign * (either.limit - end[either.variable]) for end in (box.lower, box.upper)))
    relations = {}
    for side, k in np.ndindex(2, len(either)):
        sign, limit, most = (float(part[side, k]) for part in (either.sign, either.limit, depth))
        is_off = 1 - second[k + 1] if side else second[k + 1]
        relations[k + 1, side + 1] = (
            sign * (parts.lifted[int(either.variable[side, k])] - limit) >= -max(most, 0) * is_off
        )
    parts.constraints("side", relations)


def load_sides(model: Any, formulation: Formulation, x: Floats) -> None:
    assign(model, "second_side", formulation.disjunctions.shortfalls(x).argmin(axis=0))
