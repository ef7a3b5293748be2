"""MATPOWER's cases: .m files, .mat files and PYPOWER's dicts."""

from ropf.io.matpower.build import build_network, with_closed
from ropf.io.matpower.files import read, read_tables, write
from ropf.io.matpower.saving import write_case
from ropf.io.matpower.solved import solved_tables
from ropf.io.matpower.tables import CaseTables

__all__ = ["CaseTables", "build_network", "read", "read_tables", "solved_tables", "with_closed", "write", "write_case"]
