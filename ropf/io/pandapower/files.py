"""Reads a net from memory or from a JSON or Excel file, and writes a solved one. No file's code is ever run."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ropf.errors import InputError
from ropf.io.formats import ReadOptions
from ropf.io.pandapower.elements import Net, label, library
from ropf.io.pandapower.reader import read_net
from ropf.io.pandapower.settings import apply_state, check_devices, source_of
from ropf.io.pandapower.statuses import SWITCHABLE, set_status
from ropf.io.pandapower.vetting import vet
from ropf.io.pandapower.workbooks import read_workbook, workbook_of
from ropf.io.reading import PathLike, naming, read_bytes, read_text
from ropf.io.writing import write_atomically
from ropf.network import Network, State
from ropf.network.names import Key

# pandapower's look-up tables have an entry for every number up to the highest index.
MAX_INDEX = 50_000_000
_MOST_CELLS_NAMED = 8


def read(source: PathLike | Net, options: ReadOptions) -> Network:
    if not isinstance(source, str | os.PathLike):
        name = str(source.name or "pandapower net")
        with naming(name):
            return read_net(source, options, name)
    net, misread = _load(Path(source))
    with naming(source), _blaming("this cannot be read as a pandapower net"):
        for table in ("bus", "bus_dc", "ext_grid", "gen", "sgen", "load", "storage", "xward"):
            if len(index := net[table].index) and not 0 <= index.min() <= index.max() <= MAX_INDEX:
                raise InputError(f"the table {table} has an index outside the limits of 0 and {MAX_INDEX:,}")
        return read_net(net, options, Path(source).stem, misread[:_MOST_CELLS_NAMED])


def with_closed(network: Network, names: Sequence[Key]) -> Network:
    """The network of its net, with these branches in service."""
    net, wanted = source_of(network).net(), set(map(str, names))
    for element in ((table, index) for table in SWITCHABLE for index in net[table].index):
        if label(element) in wanted:
            set_status(net, element, True)
    return read_net(net, ReadOptions(), network.name)


def check_write(network: Network, path: PathLike) -> None:
    with naming(f"cannot write {path}"):
        if _is_workbook(Path(path)):
            library("xlsxwriter")
        check_devices(source_of(network).net(), network)


def write(state: State, path: PathLike) -> None:
    with naming(f"cannot write {path}"):
        is_workbook, net = _is_workbook(Path(path)), source_of(state.network).net()
        apply_state(net, state)
        with _blaming("pandapower cannot save the net"):
            contents = workbook_of(net) if is_workbook else library().to_json(net)
    write_atomically(path, contents)


def _load(path: Path) -> tuple[Net, list[str]]:
    with naming(path):
        is_workbook = _is_workbook(path)
    contents = read_bytes(path) if is_workbook else read_text(path)
    with naming(path), _blaming("this cannot be read as a pandapower net"):
        return read_workbook(contents) if isinstance(contents, bytes) else (_read_json(contents), [])


def _is_workbook(path: Path) -> bool:
    if path.suffix.lower() not in (".json", ".xlsx"):
        raise InputError(
            "ropf opens and writes no pickles, because opening one can run any code. Use a .json file, which "
            "pandapower.to_json writes from a net that you trust"
        )
    return path.suffix.lower() == ".xlsx"


def _read_json(text: str) -> Net:
    try:
        data = vet(text)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: this is not valid JSON, or it is cut off ({error.msg})") from None
    if isinstance(data, dict) and isinstance(data.get("network"), dict) and "bus" in data["network"]:
        raise InputError("this is not a pandapower net but a PSS/E RAWX file; give it the extension .rawx")
    # Early versions of pandapower wrote the tables without the net around them.
    if not isinstance(data, dict) or not (data.get("_class") == "pandapowerNet" or {"bus", "line"} <= data.keys()):
        raise InputError("this is not a pandapower net, as pandapower.to_json writes one")
    return library().from_json_string(text, convert=True)


@contextmanager
def _blaming(cause: str) -> Iterator[None]:
    """pandapower, pandas and openpyxl raise errors of every kind for tables that are not as they expect."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{cause}: {type(error).__name__}: {error}") from error
