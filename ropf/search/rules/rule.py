"""A rule, what it sees of a node, and what it answers."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from ropf.bnb import Child
from ropf.problem.lifted import Domain
from ropf.relaxation.node_bound import NodeBound
from ropf.search.tasks import Node, Origin, Solved, Step, Task

# Without an incumbent, the gap is taken to be this share of the bound.
_GUESSED_GAP = 1e-2
# The relative error up to which a stalled solve still guides the search.
_ACCURATE = 1e-3


def gap_between(bound: float, cutoff: float) -> float:
    return cutoff - bound if math.isfinite(cutoff) else _GUESSED_GAP * (abs(bound) or 1.0)


@dataclass(eq=False)
class Visit:
    """A solved node. A rule may shrink `domain`, and lowers `left_out` to a certified bound for what it cuts off.

    `least_bound` is that of the whole search. `has_moments` is true once those have been tried on this solution.
    """

    node: Node
    solved: Solved
    bound: float
    cutoff: float
    least_bound: float
    domain: Domain
    left_out: float = math.inf
    has_moments: bool = False

    @property
    def relaxed(self) -> NodeBound:
        return self.solved.relaxed

    @property
    def is_inaccurate(self) -> bool:
        """Whether the solver stalled so early that its solution says little."""
        return self.relaxed.status == "stalled" and not self.relaxed.error < _ACCURATE

    @property
    def stalls(self) -> int:
        """On how many nodes in a row, down to this one, that has happened."""
        return (1 + (self.node.step.stalls if self.node.step else 0)) * self.is_inaccurate

    @property
    def gap(self) -> float:
        return gap_between(self.bound, self.cutoff)

    def gap_above(self, bound: float) -> float:
        return min(self.cutoff - bound, _GUESSED_GAP * abs(bound))

    def again(self, origin: Origin, warm: int | None = None) -> "Children":
        """The node itself, to be solved once more."""
        return [Node(self.domain, Step(origin, self.bound), warm)]


# Tasks that cover the visit's domain; none if nothing in it can beat the cutoff.
Children = list[Task | Child]


@dataclass(frozen=True)
class Rule:
    """`apply` answers with children, or with None to pass the node on. `name` is its row in the statistics."""

    name: str
    apply: Callable[[Visit], Children | None]
    needs_cuts: bool = False
