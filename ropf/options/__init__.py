"""The one table of options, behind the keywords, the flags, the keys of a study and their checks.

To add an option, give it a record in `table.py` and a keyword in the signature of `ropf.solve`. Its `target` says where
it then arrives. Nothing here imports NumPy, so that `ropf --help` answers at once.
"""

from ropf.options.given import (
    Options,
    check_conflicts,
    check_flags,
    checked_keywords,
    idle_options,
    input_files,
    keywords_of,
    options_for,
    output_files,
    reading_of,
    with_defaults,
)
from ropf.options.record import Need, Option, as_flag
from ropf.options.table import OPTIONS

__all__ = [
    "OPTIONS",
    "Need",
    "Option",
    "Options",
    "as_flag",
    "check_conflicts",
    "check_flags",
    "checked_keywords",
    "idle_options",
    "input_files",
    "keywords_of",
    "options_for",
    "output_files",
    "reading_of",
    "with_defaults",
]
