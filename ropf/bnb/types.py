"""What the search exchanges with its caller."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class Solution:
    """A feasible point and its objective."""

    objective: float
    value: Any = None


@dataclass(frozen=True)
class Request:
    """The oracle may stop once its bound reaches `cutoff`, and should stop after `time_limit` seconds."""

    cutoff: float
    time_limit: float


@dataclass(frozen=True)
class Evaluation:
    """A valid lower `bound` for a node, +inf if it is empty. `info` is for branching and heuristics."""

    bound: float
    info: Any = None
    solution: Solution | None = None


@dataclass(frozen=True)
class Child:
    """A node with a lower bound that is already known. Without a node, a part that is not searched."""

    node: Any
    bound: float = -math.inf


@dataclass(frozen=True)
class Job:
    """Work that a heuristic yields; the value of `call()` is sent back to it, or None if its worker was lost.

    No node starts while an `urgent` job is waiting or running.
    """

    call: Callable[[], Any]
    urgent: bool = False


@dataclass(frozen=True)
class Event:
    """The state of the search after a node, a better solution, a lost worker, or a while without any.

    After a node, `node` and its `evaluation` are given too.
    """

    kind: Literal["node", "solution", "retry", "waiting"]
    nodes: int
    open_nodes: int
    objective: float
    bound: float
    seconds: float
    node: Any = None
    evaluation: Evaluation | None = None


@dataclass(frozen=True)
class Outcome:
    """Why the search ended, and what it found. `bound` holds for the whole space; +inf proves it empty.

    `closed`: within the gap, or proved empty. `exhausted`: no node is left, but a leaf kept a gap, or
    nodes were `abandoned`: so many lost their worker each time, and remain unsolved.
    """

    reason: Literal["closed", "exhausted", "time_limit", "stopped"]
    solution: Solution | None
    bound: float
    nodes: int
    abandoned: int = 0


Oracle = Callable[[Any, Request], Evaluation]
Branch = Callable[[Any, Evaluation, float], Iterable[Any]]
Heuristic = Callable[[Any, Evaluation], Iterable[Solution | Job]]
