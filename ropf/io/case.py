"""Reads a case from any supported source."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

from ropf.errors import CaseWarning, InputError
from ropf.io.fields import find_case, tables_from_fields
from ropf.io.locate import locate_case
from ropf.io.matlab import evaluate_file
from ropf.io.reading import PathLike, naming, read_text
from ropf.network import CaseTables, Network, build_network

CaseSource = PathLike | Mapping[str, Any]


def read_case(source: CaseSource) -> Network:
    """The network in a .m or .mat file, a packaged case, a PYPOWER dict or a pandapower net.

    Raises `InputError` for a case that cannot be read, and issues each of the network's warnings as a
    `CaseWarning`.
    """
    tables = read_tables(source)
    with naming(tables.name if isinstance(source, Mapping) else source):
        network = build_network(tables)
    for message in network.warnings:
        warnings.warn(message, CaseWarning, stacklevel=2)
    return network


def read_tables(source: CaseSource) -> CaseTables:
    """The tables of any source that `read_case` takes, before they are validated."""
    if isinstance(source, Mapping):
        return tables_from_fields("case", source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a case is a path, a name, a dict or a pandapower net, not {type(source).__name__}")
    path = locate_case(source)
    text = read_text(path)
    with naming(path):
        return tables_from_fields(path.stem, find_case(evaluate_file(text)))
