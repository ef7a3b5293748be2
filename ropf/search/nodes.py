"""The nodes of a search, before and after their relaxation is solved."""

from dataclasses import dataclass

from ropf.arrays import Floats, Ints
from ropf.problem.domain import Domain
from ropf.relaxation.sdp import NodeBound


@dataclass(frozen=True)
class Step:
    """How a node came from its parent: the variable, the side, its distance there, and the parent's bound.

    `promise` is the gain that was hoped for, and `stalls` counts the ancestors in a row on which the solver stalled.
    """

    kind: str
    parent_bound: float
    variable: int = -1
    side: int = 0
    distance: float = 0.0
    promise: float = 0.0
    stalls: int = 0


@dataclass(frozen=True, eq=False)
class Round:
    """The quantities whose ranges are tightened, the solution that chose them, and the cut buses to do without."""

    quantities: tuple[int, ...]
    x: Floats
    slack: Ints


@dataclass(frozen=True, eq=False)
class Moments:
    """A solved node that is to be bounded again: the excess at each end that places the stars, and their seconds."""

    node: "Node"
    solved: "Solved"
    excess: Floats
    seconds: float


@dataclass(frozen=True, eq=False)
class Node:
    """A domain, with the key of the stored iterate that it can start from.

    A node with a `round` is not bounded but tightened, and what is left of it becomes its only child. One with
    `moments` gets a higher bound, and then goes on from its earlier solution.
    """

    domain: Domain
    step: Step | None = None
    warm: int | None = None
    round: Round | None = None
    moments: Moments | None = None

    @property
    def is_root(self) -> bool:
        """Whether no branching lies above this node."""
        return self.step is None or self.step.kind == "root cuts"


@dataclass(frozen=True, eq=False)
class Solved:
    """A node's relaxation, the version of the cuts that it had, and the key of its stored iterate."""

    relaxed: NodeBound
    cuts: int
    warm: int | None
