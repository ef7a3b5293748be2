"""The three tasks that the search hands out: to bound a node, to tighten its ranges, or to bound it with moments."""

from dataclasses import dataclass
from enum import Enum, auto

from ropf.arrays import Floats, Ints
from ropf.problem.lifted import Domain
from ropf.relaxation.node_bound import NodeBound


class Origin(Enum):
    """How a node came from its parent."""

    DEVICE = auto()  # A branch on a control, from which the pseudocosts learn.
    DISJUNCTION = auto()  # Any other branch on a discrete choice.
    SPLIT = auto()  # One part of a continuous range.
    TIGHTENING = auto()  # What a round of bound tightening has left.
    ROOT_CUTS = auto()  # The root again, with more cuts.
    CUTS = auto()  # Any other node again, with more cuts.
    REPEAT = auto()  # A leaf again, after something has changed.
    CHECKPOINT = auto()

    @property
    def narrows_range(self) -> bool:
        return self in (Origin.SPLIT, Origin.TIGHTENING)

    @property
    def shrinks_domain(self) -> bool:
        return self.narrows_range or self in (Origin.DEVICE, Origin.DISJUNCTION)


@dataclass(frozen=True)
class Step:
    """The way from a parent to a node: for a branch, the variable, the side, and the solution's distance from it.

    `stalls` counts the ancestors in a row on which the conic solver stalled.
    """

    origin: Origin
    parent_bound: float
    variable: int = -1
    side: int = 0
    distance: float = 0.0
    expected_gain: float = 0.0
    stalls: int = 0


@dataclass(frozen=True, eq=False)
class Node:
    """Bound this domain by the relaxation. A root has no `step`. The answer is a `Solved`.

    `warm` is the key of a stored iterate to start from. `rule` names the rule that the work counts for.
    """

    domain: Domain
    step: Step | None = None
    warm: int | None = None
    rule: str = "root"

    @property
    def is_root(self) -> bool:
        """Whether no branching lies above this node."""
        return self.step is None or self.step.origin is Origin.ROOT_CUTS


@dataclass(frozen=True, eq=False)
class Solved:
    """A node's relaxation, the version of the cuts that it had, and the key of its stored iterate."""

    relaxed: NodeBound
    cuts: int
    warm: int | None


@dataclass(frozen=True, eq=False)
class TighteningRound:
    """Tighten the ranges of these quantities. The answer is a `Tightened`, and `node` goes on with its domain.

    `x` is the solution that chose them, and `slack` are the cut buses to do without.
    """

    node: Node
    quantities: tuple[int, ...]
    x: Floats
    slack: Ints


@dataclass(frozen=True, eq=False)
class MomentSolve:
    """Bound `node` with moments, for about so many seconds. The answer is a `Strengthened`.

    The node then goes on from its earlier solution, `solved`. The `excess` at each end of a branch places the stars.
    `earlier` is the node as it was solved, before any rule shrank its domain.
    """

    node: Node
    earlier: Node
    solved: Solved
    excess: Floats
    seconds: float


Task = Node | TighteningRound | MomentSolve


def node_of(task: Task) -> Node:
    return task if isinstance(task, Node) else task.node
