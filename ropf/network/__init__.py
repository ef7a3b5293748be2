"""A power network as immutable arrays. It knows no file format."""

from ropf.network.assembly import assemble
from ropf.network.contingency import Contingency
from ropf.network.costs import Cost, PiecewiseLinear, Polynomial
from ropf.network.devices import Bank, Link, TapChanger
from ropf.network.elements import Branches, Buses, CapabilityCurve, Generators
from ropf.network.model import LoadChanges, Network, Origin, Source
from ropf.network.state import State

__all__ = [
    "Bank",
    "Branches",
    "Buses",
    "CapabilityCurve",
    "Contingency",
    "Cost",
    "Generators",
    "Link",
    "LoadChanges",
    "Network",
    "Origin",
    "PiecewiseLinear",
    "Polynomial",
    "Source",
    "State",
    "TapChanger",
    "assemble",
]
