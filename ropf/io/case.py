"""Reads a case from any supported source, and writes a solution back."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

from ropf.errors import CaseWarning, InputError
from ropf.io.formats import ReadOptions, format_of, package
from ropf.io.locate import locate_case
from ropf.io.reading import PathLike
from ropf.network import Network, State

CaseSource = PathLike | Mapping[str, Any]


def read_case(source: CaseSource) -> Network:
    """The network in a file, a packaged case, a PYPOWER dict or a pandapower net.

    Raises `InputError` for a case that cannot be read, and issues each of the network's warnings as a
    `CaseWarning`.
    """
    options = ReadOptions()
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
    return network


def write_state(state: State, path: PathLike) -> None:
    """Write the solved case in the format that the file's suffix names."""
    package(format_of(path)).write(state, path)
