"""The power flow. What is named here is plain NumPy; `solver` and `screening` load compiled code."""

from ropf.flow.injectors import Injectors, in_service, reactive_limits, share_out
from ropf.flow.limits import Limits
from ropf.flow.participation import Participation, participation
from ropf.flow.regulation import Regulation
from ropf.flow.solution import FlowSolution

__all__ = [
    "FlowSolution",
    "Injectors",
    "Limits",
    "Participation",
    "Regulation",
    "in_service",
    "participation",
    "reactive_limits",
    "share_out",
]
