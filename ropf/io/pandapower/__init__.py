"""Reads a pandapower net as pandapower's own optimal power flow does, and maps the result back to it."""

from ropf.io.pandapower.convert import Conversion, convert_net, is_net

__all__ = ["Conversion", "convert_net", "is_net"]
