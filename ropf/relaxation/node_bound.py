"""What the relaxation gives the search."""

from dataclasses import dataclass

from ropf.arrays import Floats, Ints
from ropf.conic.solution import Status


@dataclass(frozen=True, eq=False)
class NodeBound:
    """The relaxation's answer for one domain. `x` and `looseness` are over the lifted vector.

    `position_bounds` has a certified bound for the domain with a control in each flat position. `prices` are the
    multipliers of the balance rows, and `pair_prices` those of the pairs' two families of cuts. `slack` are the buses
    whose injection cuts do not bind. `error` is the relative distance between the bound and the cost
    of x.
    """

    status: Status
    bound: float
    error: float
    x: Floats
    position_bounds: Floats
    prices: Floats
    looseness: Floats
    iterations: int
    warm: object | None
    pair_prices: Floats | None = None
    slack: Ints | None = None
