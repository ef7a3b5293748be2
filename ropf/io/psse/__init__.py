"""PSS/E's RAW and RAWX files. A solution is saved into the bytes of the file that it came from."""

from ropf.io.psse.build import read
from ropf.io.psse.saving import check_write, write
from ropf.io.psse.statuses import with_closed

__all__ = ["check_write", "read", "with_closed", "write"]
