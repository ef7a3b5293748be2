"""Files in and out."""

from ropf.io.case import check_write_state, read_case, write_state
from ropf.io.locate import locate_case
from ropf.io.reading import read_text
from ropf.io.schedules import read_initial_state, read_plan
from ropf.io.sheet_writing import write_csv
from ropf.io.writing import check_writable, replacing, write_atomically

__all__ = [
    "check_writable",
    "check_write_state",
    "locate_case",
    "read_case",
    "read_initial_state",
    "read_plan",
    "read_text",
    "replacing",
    "write_atomically",
    "write_csv",
    "write_state",
]
