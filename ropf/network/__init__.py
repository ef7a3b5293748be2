"""A power network as immutable arrays, and the MATPOWER tables that it is built from."""

from ropf.network.build import build_network
from ropf.network.costs import Cost, PiecewiseLinear, Polynomial
from ropf.network.model import Branches, Buses, Generators, Network, Origin
from ropf.network.tables import CaseTables

__all__ = [
    "Branches",
    "Buses",
    "CaseTables",
    "Cost",
    "Generators",
    "Network",
    "Origin",
    "PiecewiseLinear",
    "Polynomial",
    "build_network",
]
