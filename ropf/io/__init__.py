"""Files in and out."""

from ropf.io.case import read_case, read_tables
from ropf.io.locate import locate_case
from ropf.io.reading import read_text

__all__ = ["locate_case", "read_case", "read_tables", "read_text"]
