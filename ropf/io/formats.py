"""The table of case formats. Each is a package with `read(path, options)` and `write(state, path)`.

`write` puts a solution into what the network's `source` holds, and raises `InputError` for a source that it cannot
write. A package may also have `check_write(network, path)`, which raises that error before anything is solved.
`with_closed(network, names)` reads the source again with these branches in service. A format's package is imported only
when it is needed.
"""

import importlib
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from ropf.io.reading import PathLike

# A file of any other suffix is taken for MATPOWER's text.
SUFFIXES = {
    "matpower": (".m", ".mat"),
    "psse": (".raw", ".rawx"),
    "pandapower": (".json", ".xlsx", ".p", ".pkl", ".pickle"),
    "powsybl": (".xiidm", ".iidm", ".xml", ".jiidm", ".biidm", ".uct", ".ucte", ".zip"),
}


@dataclass(frozen=True)
class ReadOptions:
    """`voltage_limits` serve the buses for which the source has none. `dc_lines` asks for a MATPOWER case's."""

    voltage_limits: tuple[float, float] | None = None
    dc_lines: bool = False


def format_of(path: PathLike) -> str:
    suffix = Path(path).suffix.lower()
    return next((name for name, suffixes in SUFFIXES.items() if suffix in suffixes), "matpower")


def package(name: str) -> ModuleType:
    return importlib.import_module(f"ropf.io.{name}")
