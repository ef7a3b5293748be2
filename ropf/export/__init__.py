"""The relaxation and the nonconvex problem, for other solvers."""

from ropf.export.files import FORMATS, Format, check_format, write_minlp, write_relaxation
from ropf.export.pyomo_model import load_point, minlp

__all__ = ["FORMATS", "Format", "check_format", "load_point", "minlp", "write_minlp", "write_relaxation"]
