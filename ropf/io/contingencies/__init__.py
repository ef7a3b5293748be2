"""Lists of outages: every branch and unit, or a CSV file, a PSS/E .con file, PowSyBl's JSON or a MATPOWER contab."""

from ropf.io.contingencies.builder import ContingencyList
from ropf.io.contingencies.lists import Contingencies, contingency_file, read_contingencies
from ropf.io.contingencies.rows import as_rows

__all__ = ["Contingencies", "ContingencyList", "as_rows", "contingency_file", "read_contingencies"]
