"""Reads a MATPOWER case from a file or a dict, and writes a solved one."""

from collections.abc import Mapping
from typing import Any

from ropf.errors import InputError
from ropf.io.formats import ReadOptions
from ropf.io.locate import locate_case
from ropf.io.matpower.build import build_network
from ropf.io.matpower.fields import find_case, tables_from_fields
from ropf.io.matpower.matfile import read_variables
from ropf.io.matpower.matlab import evaluate_file
from ropf.io.matpower.saving import write_case
from ropf.io.matpower.solved import solved_tables
from ropf.io.matpower.tables import CaseTables
from ropf.io.reading import PathLike, naming, read_bytes, read_text
from ropf.network import Network, State

_OTHER_FORMATS = {
    ".json": "read it with ropf.read_case",
    ".py": "ropf does not run Python files, so pass the dict of a PYPOWER case to ropf.read_case",
    ".raw": "read it with ropf.read_case",
    ".rawx": "read it with ropf.read_case",
}


def read(source: PathLike | Mapping[str, Any], options: ReadOptions) -> Network:
    tables = read_tables(source)
    with naming(tables.name if isinstance(source, Mapping) else source):
        return build_network(tables, options)


def write(state: State, path: PathLike) -> None:
    write_case(solved_tables(state), path)


def read_tables(source: PathLike | Mapping[str, Any]) -> CaseTables:
    """The tables of a file, a packaged case or a dict, before they are validated."""
    if isinstance(source, Mapping):
        return tables_from_fields("case", source)
    path = locate_case(source)
    suffix = path.suffix.lower()
    if suffix in _OTHER_FORMATS:
        raise InputError(f"{path} is not a MATPOWER .m or .mat file; {_OTHER_FORMATS[suffix]}")
    contents = read_bytes(path) if suffix == ".mat" else read_text(path)
    with naming(path):
        variables = read_variables(contents) if isinstance(contents, bytes) else evaluate_file(contents)
        return tables_from_fields(path.stem, find_case(variables))
