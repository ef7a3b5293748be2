"""Adds families of variables and constraints to a Pyomo model, and turns rows in the lifted vector into its terms."""

from collections.abc import Iterable
from types import ModuleType
from typing import Any

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Floats
from ropf.errors import require


def pyomo() -> ModuleType:
    return require("pyomo.environ", "pyomo", "the Pyomo model")


class Components:
    """`lifted` has the variable or the expression for each place in the lifted vector that a row can use."""

    def __init__(self, name: str) -> None:
        self.model = pyomo().ConcreteModel(name=name)
        self.lifted: dict[int, Any] = {}

    def variables(self, name: str, keys: list[Any], lower: Floats | float, upper: Floats | float) -> Any:
        low, high = (np.broadcast_to(limit, len(keys)).tolist() for limit in (lower, upper))
        bounds = dict(zip(keys, zip(low, high, strict=True), strict=True))
        self.model.add_component(name, pyomo().Var(keys, bounds=bounds or None))
        return self.model.component(name)

    def constraints(self, name: str, relations: dict[Any, Any]) -> None:
        if relations:
            self.model.add_component(name, pyomo().Constraint(list(relations), rule=relations))

    def sums(self, rows: sp.csr_array) -> list[Any]:
        """Rows in the lifted vector as expressions. An empty row is still one, so that it can be compared."""
        terms = [a * self.lifted[j] for a, j in zip(rows.data.tolist(), rows.indices.tolist(), strict=True)]
        spans = zip(rows.indptr[:-1].tolist(), rows.indptr[1:].tolist(), strict=True)
        return [sum(terms[start:end]) if start < end else 0 * self.lifted[0] for start, end in spans]


def assign(model: Any, name: str, values: Iterable[Any]) -> None:
    """Set a family of variables, in the order of its keys. One that the model lacks takes no values."""
    family = model.component(name)
    for variable, value in zip(() if family is None else family.values(), values, strict=True):
        variable.set_value(float(value), skip_validation=True)
