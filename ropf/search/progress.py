"""What a solve tells while it runs: its progress and its notices."""

import math
import warnings
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from ropf.problem.formulation import Formulation
from ropf.problem.lifted import Domain
from ropf.results.result import finite, relative_gap
from ropf.search.clock import Clock
from ropf.search.incumbent import Incumbent


@dataclass(frozen=True)
class Progress:
    """The state of a running solve. `objective` and `lower_bound` are None until there is one.

    Under soft limits they are first those of the violation, and then those of the objective, as `minimising` says.
    """

    seconds: float
    nodes: int
    open_nodes: int
    objective: float | None
    lower_bound: float | None
    gap: float | None
    minimising: Literal["objective", "violation"] = "objective"


class Notices:
    """What went wrong on the way. `messages` has each once, for the result."""

    def __init__(self) -> None:
        self.messages: list[str] = []
        self._untold: deque[str] = deque()

    def add(self, message: str) -> None:
        """Any thread may call this."""
        if message not in self.messages:
            self.messages.append(message)
            self._untold.append(message)

    def warn(self) -> None:
        """Issue the new ones as warnings, in the caller's thread."""
        while self._untold:
            warnings.warn(self._untold.popleft(), RuntimeWarning, stacklevel=2)


class Monitor:
    """Follows one problem's objective and bound, and tells the listeners. `history` has each change of either."""

    def __init__(
        self,
        formulation: Formulation,
        clock: Clock,
        incumbent: Incumbent,
        notices: Notices,
        listeners: Iterable[Callable[[Progress], None]],
    ) -> None:
        self._formulation, self._clock, self._incumbent = formulation, clock, incumbent
        self._notices, self._listeners = notices, list(listeners)
        self._latest = Progress(0.0, 0, 0, None, None, None)
        self.history: list[Progress] = []

    @property
    def latest(self) -> Progress:
        return self._latest

    def resume(self, history: Iterable[Progress], nodes: int) -> None:
        self.history, self._latest = list(history), replace(self._latest, nodes=nodes)

    def report(self, nodes: int, open_nodes: int, bound: float) -> None:
        """Pass on the state of a search whose bound holds for the whole problem."""
        self._notices.warn()
        objective, lower = finite(self._incumbent.objective), finite(min(bound, self._incumbent.objective))
        state = Progress(self._clock.seconds(), nodes, open_nodes, objective, lower, relative_gap(objective, lower))
        if self._formulation.problem.objective == "violation":
            lower = None if lower is None else max(lower, 0.0)
            state = replace(state, lower_bound=lower, gap=relative_gap(objective, lower), minimising="violation")
        if (state.objective, state.lower_bound) != (self._latest.objective, self._latest.lower_bound):
            self.history.append(state)
        self._latest = state
        for listener in self._listeners:
            listener(state)

    def report_interim(self, bound: float, nodes: int | None = None, open_nodes: int = 1) -> None:
        """The same for a bound from inside a conic solve. The first ones are absurdly low, and are left out."""
        latest = self._latest
        if bound > (self._trivial_bound if latest.lower_bound is None else latest.lower_bound):
            self.report(latest.nodes if nodes is None else nodes, open_nodes, bound)

    def tick(self) -> None:
        """Show that time passes."""
        latest = self._latest
        self.report(latest.nodes, latest.open_nodes, -math.inf if latest.lower_bound is None else latest.lower_bound)

    @cached_property
    def _trivial_bound(self) -> float:
        formulation = self._formulation
        box = formulation.box(Domain(formulation.lower, formulation.upper))
        return float(np.minimum(formulation.cost * box.lower, formulation.cost * box.upper).sum() + formulation.offset)
