"""pandapower's nets, in memory or in JSON and Excel files. A net is read as pandapower's own solvers read it."""

from ropf.io.pandapower.files import check_write, read, with_closed, write
from ropf.io.pandapower.settings import apply_state

__all__ = ["apply_state", "check_write", "read", "with_closed", "write"]
