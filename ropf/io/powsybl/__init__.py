"""XIIDM, CGMES and UCTE files, through PowSyBl. Nothing here loads `pypowsybl` until a file is read or written."""

from ropf.io.powsybl.build import read, with_closed
from ropf.io.powsybl.saving import check_write, write

__all__ = ["check_write", "read", "with_closed", "write"]
