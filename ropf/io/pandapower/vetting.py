"""Refuses JSON from which pandapower would build anything but data.

pandapower's decoder imports the module, and calls the class, that any object names in `_module` and `_class`. Such
objects nest, also inside strings. Each is checked here as the same parser meets it, before pandapower sees the text.
"""

import json
import re
from collections.abc import Iterable
from enum import Enum
from typing import Any

from ropf.errors import InputError
from ropf.io.pandapower.elements import library

_FRAMES = {(module, "DataFrame") for module in ("pandas", "pandas.core.frame")}
_FRAMES |= {(module, "Series") for module in ("pandas", "pandas.core.series")}
# Classes that hold labelled data, which may be a string of JSON.
_CONTAINERS = {
    *_FRAMES,
    ("networkx", "MultiGraph"),
    ("pandapower.auxiliary", "pandapowerNet"),
    ("geopandas.geodataframe", "GeoDataFrame"),
}
_NUMBERS = [f"{kind}{bits}" for kind in ("int", "uint", "float") for bits in (8, 16, 32, 64)]
_VALUES = {
    *(("numpy", name) for name in (*_NUMBERS, "intc", "longlong", "bool", "bool_", "array")),
    *(("builtins", name) for name in ("tuple", "set", "frozenset", "complex")),
    *(("pandas", name) for name in ("Index", "RangeIndex", "Int64Index")),
    *(("shapely", name) for name in ("Point", "LineString", "Polygon")),
}
# Where pandapower keeps its own controllers, characteristics and protection devices. They are stored, never run.
_OWN_PACKAGES = re.compile(r"pandapower\.(control|timeseries|protection)(\.[a-zA-Z]\w*)*")
# The other keys of an object become arguments of its class, or of `pandas.read_json`.
_KEYS = {
    *("_module", "_class", "_object", "dtype", "orient", "typ", "crs", "columns"),
    *("is_multiindex", "is_multicolumn", "index_name", "index_names", "column_name", "column_names"),
}
# Not such a type as U999999999, which would take that many characters for each cell.
_DTYPE = re.compile(r"[A-Za-z_]+(8|16|32|64|128)?(\[[\w/+:, -]{1,40}\])?")
# pandas has a parser of its own, which need not read these characters as Python's does.
_DOUBTFUL = re.compile("[\0\ud800-\udfff]")


def vet(text: str) -> Any:
    """The plain data in the text. Raises `json.JSONDecodeError`, once all that comes before the fault has passed."""
    try:
        data = json.loads(text, object_hook=_vet_object)
        _vet_texts([data])
    except RecursionError:
        raise InputError("its JSON is nested too deeply") from None
    return data


def check_dtype(name: Any) -> None:
    if not (isinstance(name, str) and _DTYPE.fullmatch(name)):
        raise InputError(f"it gives a column the type {str(name)[:40]!r}, which pandapower's tables do not have")


def _vet_object(item: dict[str, Any]) -> dict[str, Any]:
    _vet_texts(item.values())
    _vet_texts(key for key in item if key != "_module" or "_class" not in item)
    if "_module" not in item:
        return item
    kind = str(item["_module"]), str(item["_class"])
    name, content = ".".join(kind)[:120], item.get("_object")
    if kind not in _VALUES and kind not in _CONTAINERS and not _is_own(*kind):
        raise InputError(
            f"it holds an object of {name!r}, and loading that could run code. If you trust the file, load it with "
            "pandapower and pass the net to ropf.read_case, or save it without that object"
        )
    if unknown := sorted(item.keys() - _KEYS):
        raise InputError(f"its {name} has the key {unknown[0][:40]!r}, which pandapower does not write")
    dtypes = item.get("dtype", {})
    for dtype in dtypes.values() if isinstance(dtypes, dict) else [dtypes]:
        if kind != ("numpy", "array"):  # whose type is not used
            check_dtype(dtype)
    if kind in _FRAMES and not isinstance(content, str):
        raise InputError(f"its {name} is not a string of JSON")
    # The items of an array are decoded a second time, and a table could then pose as an object.
    if kind == ("numpy", "array") and not (isinstance(content, list) and all(map(_is_value, content))):
        raise InputError(f"its {name} holds more than plain values")
    if isinstance(content, str) and kind not in _VALUES and not _is_own(*kind, base=Enum):
        try:
            # This also keeps pandas from taking the string for the name of a file.
            vet(content)
        except json.JSONDecodeError as error:
            raise InputError(f"its {name} is not valid JSON: {error.msg} at character {error.pos}") from None
    return item


def _vet_texts(values: Iterable[Any]) -> None:
    """An object could also be put together after this check, from a list of pairs or a table's labels."""
    for value in values:
        if isinstance(value, list):
            _vet_texts(value)
        elif isinstance(value, str) and (value == "_module" or _DOUBTFUL.search(value)):
            raise InputError("its JSON has '_module' outside an object's signature, or a zero or half a character")


def _is_value(item: Any) -> bool:
    return not isinstance(item, dict) or (str(item.get("_module")), str(item.get("_class"))) in _VALUES


def _is_own(module: str, name: str, base: type | None = None) -> bool:
    """Whether this is a class of pandapower that is restored by setting its attributes, or one of its enumerations."""
    if not _OWN_PACKAGES.fullmatch(module):
        return False
    bases = base or (library("pandapower.io_utils").JSONSerializableClass, Enum)
    try:
        found = getattr(library(module), name, None)
    except InputError:
        return False
    return isinstance(found, type) and issubclass(found, bases) and found.__module__.startswith("pandapower.")
