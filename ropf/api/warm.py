"""`ropf.Solver`: solves one grid again and again, each time from what the last solve has left."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Self

from numpy.typing import ArrayLike

from ropf.api.edits import with_data, with_positions
from ropf.api.solve import solve
from ropf.errors import InputError
from ropf.network import Network
from ropf.problem.variants import Variant
from ropf.results.result import Result
from ropf.search.memory import Memory, offering


class Solver:
    """`solve` for a sequence of similar problems. Use it in a `with` block, which ends its workers.

    It keeps the orderings and buffers, the places of the cuts, the conic solver with MOSEK's task, the worker
    processes, and the last solution with its multipliers. Each result is proved for its own problem, as that of
    `ropf.solve` is. A grid with other branches or devices is solved from nothing.

    Args:
        network: From `read_case`.
        variants: As for `ropf.solve`.
        options: The keywords of `ropf.solve`.

    Attributes:
        network: The grid with all updates so far, which `check` needs for the next result.
    """

    def __init__(self, network: Network, *variants: Variant, **options: Any) -> None:
        self.network = _checked(network)
        self._variants, self._options = variants, options
        self._memory, self._turn = Memory(keeps_workers=True), threading.Lock()

    def update(
        self,
        network: Network | None = None,
        *,
        positions: Result | None = None,
        **data: ArrayLike | Mapping[Any, float],
    ) -> None:
        """Change the grid for all later solves. Nothing changes if any argument is refused.

        Each of `data` is one number for all elements, a sequence in the network's order, or a mapping from the
        elements' names to the values that change. After those or `positions` the network no longer matches its
        file, and can be saved only as a MATPOWER case.

        Args:
            network: Takes the place of the present one, such as `network.with_load_scale(1.05)`.
            positions: A result for this grid. Its positions become the initial ones, from which moves count.
            data: `pd_mw`, `qd_mvar`, `vmin` and `vmax` by bus; `pmin_mw`, `pmax_mw`, `qmin_mvar`, `qmax_mvar` and
                `cost_per_mwh` by generator; `rate_mva` by branch. A cost replaces the unit's whole cost curve.

        Raises:
            InputError: If a value is no number, names no element, or leaves a lower limit above its upper one.
        """
        changed = self.network if network is None else _checked(network)
        changed = changed if positions is None else with_positions(changed, positions)
        self.network = with_data(changed, data) if data else changed

    def solve(self, *variants: Variant, **options: Any) -> Result:
        """Solve the grid as it is now. For this solve, any `variants` replace the solver's, and `options` add to its.

        Raises:
            InputError: If an argument is at fault, or another solve of this object is under way.
        """
        with self._alone(), offering(self._memory):
            return solve(self.network, *(variants or self._variants), **self._options | options)

    def close(self) -> None:
        """End the workers and free what is kept. A later solve starts from nothing."""
        with self._alone():
            self._memory.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def _alone(self) -> Iterator[None]:
        if not self._turn.acquire(blocking=False):
            raise InputError("this solver is in the middle of a solve: give each thread a solver of its own")
        try:
            yield
        finally:
            self._turn.release()


def _checked(network: Network) -> Network:
    if not isinstance(network, Network):
        raise InputError(f"expected a network from read_case, not {type(network).__name__}")
    return network
