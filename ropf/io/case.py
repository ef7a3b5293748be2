"""Reads a case from any supported source, and writes a solution back."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ropf.errors import CaseWarning, InputError
from ropf.io.formats import ReadOptions, format_of, package
from ropf.io.locate import locate_case
from ropf.io.read_back import differences
from ropf.io.reading import PathLike
from ropf.io.voltage_limits import checked_limits
from ropf.io.writing import drafting
from ropf.network import Network, State

CaseSource = PathLike | Mapping[str, Any]


def read_case(
    source: CaseSource, *, voltage_limits: tuple[float, float] | None = None, dc_lines: bool = False
) -> Network:
    """The network in a file, a packaged case, a PYPOWER dict or a pandapower net.

    `voltage_limits`, in per unit, serve the buses for which the source has none. `dc_lines` includes those of a
    MATPOWER case; other formats' always count. Raises `InputError` for a case that cannot be read, and issues each of
    the network's warnings as a `CaseWarning`.
    """
    if not isinstance(dc_lines, bool | np.bool_):
        raise InputError(f"dc_lines is True or False, not {dc_lines!r}")
    options = ReadOptions(None if voltage_limits is None else checked_limits(voltage_limits), bool(dc_lines))
    network: Network
    if any(kind.__name__ == "pandapowerNet" for kind in type(source).__mro__):
        network = package("pandapower").read(source, options)
    elif isinstance(source, Mapping):
        network = package("matpower").read(source, options)
    elif isinstance(source, str | os.PathLike):
        path = locate_case(source)
        network = package(format_of(path)).read(path, options)
    else:
        raise InputError(f"a case is a path, a name, a dict or a pandapower net, not {type(source).__name__}")
    for message in network.warnings:
        warnings.warn(message, CaseWarning, stacklevel=2)
    given = {"voltage_limits": list(options.voltage_limits or ()), "dc_lines": options.dc_lines}
    return replace(network, read_with={name: value for name, value in given.items() if value})


def check_write_state(network: Network, path: PathLike) -> None:
    """Raise now the `InputError` that `write_state` would raise because the file's format cannot hold this network."""
    if check := getattr(package(format_of(path)), "check_write", None):
        check(network, path)


def write_state(state: State, path: PathLike) -> None:
    """Write the solved case in the format that the file's suffix names.

    The file is read back before it replaces `path`. If it does not hold the state, `InputError` says what differs, and
    `path` stays as it was.
    """
    module, given = package(format_of(path)), state.network.read_with
    # A conversion to MATPOWER's tables has no DC lines, so the option cannot harm there.
    options = ReadOptions(given.get("voltage_limits"), dc_lines=bool(state.network.links))
    with drafting(path) as draft:
        module.write(state, draft)
        try:
            faults = differences(state, module.read(os.fspath(draft), options), path)
        except InputError as error:
            faults = [f"it cannot be read: {str(error).removeprefix(f'{os.fspath(draft)}: ')}"]
        if faults:
            raise InputError(
                f"{path} is left as it was, because the new file would not hold the solution: {'; '.join(faults)}"
            )
