"""Reads a pandapower net as pandapower's own optimal power flow does, and maps the result back to it."""

from ropf.io.pandapower.convert import read

__all__ = ["read"]
