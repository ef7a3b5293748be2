"""What every conic solver offers, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Protocol

from ropf.arrays import Floats
from ropf.conic.program import ConicProgram

Status = Literal["optimal", "infeasible", "cutoff", "stopped", "stalled"]

DEFAULT_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class ConicSolution:
    """The end of one solve. `bound` is certified whatever the status.

    `optimal`: `objective` and `bound` agree within the tolerance. `infeasible`: proved, and `bound` is +inf.
    `cutoff`: `bound` reached the cutoff. `stopped`: by the time limit or the caller. `stalled`: the solver
    could not get closer.

    `row_duals` are positive where a lower limit binds and negative where an upper limit does; `block_duals`
    are packed. `warm` can start a later solve of a program with the same pattern.
    """

    status: Status
    bound: float
    objective: float
    x: Floats
    row_duals: Floats
    block_duals: Floats
    iterations: int
    seconds: float
    warm: object | None = None


class Solver(Protocol):
    """A solver that keeps its analysis of a program between solves."""

    program: ConicProgram

    def update(self, program: ConicProgram) -> None:
        """Take another program. This is cheap if only numbers changed, and not the pattern."""

    def solve(
        self,
        *,
        tolerance: float = DEFAULT_TOLERANCE,
        cutoff: float = float("inf"),
        time_limit: float = float("inf"),
        warm: object | None = None,
        stop: Callable[[float], bool] | None = None,
    ) -> ConicSolution:
        """Solve to a relative gap of `tolerance`, or until the bound reaches `cutoff`.

        `stop` is called between iterations with an uncertified estimate of the bound, and ends the solve by
        returning true.
        """
