"""Checks a command's output files before it does any work."""

import os
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from ropf.errors import InputError
from ropf.io import check_writable, locate_case
from ropf.options import as_flag, input_files, output_files


def check_outputs(flags: Mapping[str, Any]) -> None:
    """Each output must be writable, and neither an input nor another output."""
    cases = flags["case"] if isinstance(flags["case"], list) else [flags["case"]]
    taken: dict[str, Any] = {"the case" + f" {case}" * (len(cases) > 1): locate_case(case) for case in cases}
    taken |= {as_flag(key): path for key, path in input_files(flags).items()}
    for key, path in _outputs(flags).items():
        if path == "-":
            raise InputError(f"{as_flag(key)} needs a file name; for standard output, give /dev/stdout")
        check_writable(path)
        for owner, other in taken.items():
            if _is_same_file(path, other):
                raise InputError(f"{as_flag(key)} and {owner} are the same file, {path}: give another name")
        taken[as_flag(key)] = path


def takes_standard_output(flags: Mapping[str, Any]) -> bool:
    """Whether an output file is standard output, which a summary would then spoil."""
    for path in _outputs(flags).values():
        with suppress(OSError):
            status = os.stat(path)
            if status.st_ino and os.path.samestat(status, os.fstat(1)):
                return True
    return False


def _outputs(flags: Mapping[str, Any]) -> dict[str, str]:
    return output_files(flags) | ({"out": flags["out"]} if "out" in flags else {})


def _is_same_file(first: str, second: str) -> bool:
    try:
        # A device, such as /dev/null, can take several outputs.
        return os.path.samefile(first, second) and os.path.isfile(first)
    except OSError:
        return os.path.normcase(os.path.realpath(first)) == os.path.normcase(os.path.realpath(second))
