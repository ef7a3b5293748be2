"""What may move in a network: the caller's choices, and the operator's area and locks."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from ropf.arrays import Bools
from ropf.errors import InputError
from ropf.network import Network
from ropf.network.contingency import Contingency
from ropf.network.names import Key
from ropf.network.regions import buses_in, folded
from ropf.problem.rules import OperatorRules

Switchable = Iterable[Key] | Literal["reactive"] | None


@dataclass(frozen=True)
class Element:
    """The `names` by which a lock finds an element. It lies in an area if one of its `buses` does."""

    names: tuple[Key, ...]
    buses: tuple[int, ...]


class Scope:
    """Each kind of control asks `may_move` about its elements, and `check_locks` then sees that no lock was in vain.

    `initial` has shunts' states by bus. `warnings` collects what the kinds have to say.
    """

    def __init__(
        self, network: Network, rules: OperatorRules, switchable: Switchable, initial: Mapping[Any, bool]
    ) -> None:
        self.rules, self.switchable, self.initial = rules, switchable, initial
        self.is_restricted = bool(rules.area or rules.lock)
        self.warnings: list[str] = []
        self.movable_units = np.ones(len(network.generators) + 2 * len(network.links), dtype=bool)
        self.needs_regulation = False
        self.outages: Iterable[Contingency] = ()
        self._network = network
        self._locked: defaultdict[str, dict[str, None]] = defaultdict(dict)

    @property
    def models_regulation(self) -> bool:
        """Whether the problem must say who holds which voltage. Otherwise every unit's reactive output is free."""
        rules = self.rules
        has_limits = rules.set_point_range is not None or rules.reactive_margin > 0 or not self.movable_units.all()
        return rules.set_points != "free" or has_limits or self.needs_regulation

    def warn(self, message: str) -> None:
        self.warnings.append(message)

    def may_move(self, kind: str, elements: Sequence[Element]) -> Bools:
        """A lock is an element's id or name, which "kind:" may precede."""
        locks = {folded(lock): str(lock) for lock in self.rules.lock or ()}
        free = np.array([self._in_area[list(element.buses)].any() for element in elements], dtype=bool)
        for k, element in enumerate(elements):
            for name in (folded(name) for name in element.names if name != ""):
                for lock in (locks[text] for text in (name, f"{kind}:{name}") if text in locks):
                    free[k], self._locked[lock][kind] = False, None
        return free

    def found_locks(self) -> list[Key]:
        """Those that have held an element so far."""
        return [lock for lock in self.rules.lock or () if self._locked[str(lock)]]

    def check_locks(self) -> None:
        for lock in map(str, self.rules.lock or ()):
            if not (kinds := list(self._locked[lock])):
                raise InputError(
                    f"{self._network.name} has no shunt, branch or unit in service that is called {lock}, "
                    "so it cannot be locked; a result's tables have their ids"
                )
            if len(kinds) > 1:
                self.warn(
                    f"the lock {lock} holds every element of that name: {', '.join(f'{k}:{lock}' for k in kinds)}; "
                    "write one of these to lock it alone"
                )

    @cached_property
    def _in_area(self) -> Bools:
        network, areas = self._network, self.rules.area
        return buses_in(network, areas) if areas else np.ones(len(network.buses), dtype=bool)
