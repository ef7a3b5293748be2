"""The power flow. Its rules are plain NumPy, and importing them from here loads no compiled code."""

from ropf.flow.injectors import Injectors, reactive_limits, share_out
from ropf.flow.participation import Participation, participation
from ropf.flow.regulation import Regulation

__all__ = ["Injectors", "Participation", "Regulation", "participation", "reactive_limits", "share_out"]
