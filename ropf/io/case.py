"""Reads a case from any supported source."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ropf.errors import CaseWarning, InputError
from ropf.io.fields import find_case, tables_from_fields
from ropf.io.locate import locate_case
from ropf.io.matfile import read_variables
from ropf.io.matlab import evaluate_file
from ropf.io.pandapower import convert_net, is_net
from ropf.io.reading import PathLike, naming, read_bytes, read_text
from ropf.network import CaseTables, Network, build_network

CaseSource = PathLike | Mapping[str, Any]

_OTHER_FORMATS = {
    ".json": "load a pandapower net with pandapower.from_json and pass it to ropf.read_case",
    ".py": "ropf does not run Python files, so pass the dict of a PYPOWER case to ropf.read_case",
    ".raw": "convert a PSS/E case with MATPOWER's psse2mpc",
}


def read_case(source: CaseSource) -> Network:
    """The network in a .m or .mat file, a packaged case, a PYPOWER dict or a pandapower net.

    Raises `InputError` for a case that cannot be read, and issues each of the network's warnings as a
    `CaseWarning`.
    """
    if is_net(source):
        network = _read_net(source)
    else:
        tables = read_tables(source)
        with naming(tables.name if isinstance(source, Mapping) else source):
            network = build_network(tables)
    for message in network.warnings:
        warnings.warn(message, CaseWarning, stacklevel=2)
    return network


def read_tables(source: CaseSource) -> CaseTables:
    """The tables of any source that `read_case` takes, before they are validated."""
    if is_net(source):
        return convert_net(source).tables
    if isinstance(source, Mapping):
        return tables_from_fields("case", source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a case is a path, a name, a dict or a pandapower net, not {type(source).__name__}")
    path = locate_case(source)
    suffix = path.suffix.lower()
    if suffix in _OTHER_FORMATS:
        raise InputError(f"{path} is not a MATPOWER .m or .mat file; {_OTHER_FORMATS[suffix]}")
    contents = read_bytes(path) if suffix == ".mat" else read_text(path)
    with naming(path):
        variables = read_variables(contents) if isinstance(contents, bytes) else evaluate_file(contents)
        return tables_from_fields(path.stem, find_case(variables))


def _read_net(net: CaseSource) -> Network:
    conversion = convert_net(net)
    with naming(f"{conversion.tables.name}, converted to MATPOWER's tables"):
        network = build_network(conversion.tables)
    return replace(network, warnings=conversion.warnings + network.warnings, origin=conversion.origin)
