"""Writes a case as a MATPOWER .m or .mat file."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ropf.io.matpower import columns as col
from ropf.io.matpower.fields import fields_of
from ropf.io.matpower.notices import SHUNTS_OFF
from ropf.io.matpower.tables import CaseTables
from ropf.io.reading import PathLike
from ropf.io.writing import replacing, write_atomically

_LONGEST_NAME = 63
_HEADINGS = col.HEADINGS | {"gencost": ("model", "startup", "shutdown", "n"), SHUNTS_OFF: ("bus", "Gs", "Bs")}
_SPECIAL_NUMBERS = {"inf": "Inf", "-inf": "-Inf", "nan": "NaN"}
_CONTROL_CHARACTER = re.compile(r"([\x00-\x08\x0a-\x1f])")


def write_case(tables: CaseTables, path: PathLike) -> None:
    """Write every field at full precision: as a MAT-file if the name ends in .mat, else as text."""
    fields = fields_of(tables)
    if Path(path).suffix.lower() == ".mat":
        from scipy.io import savemat

        with replacing(path) as temporary, temporary.open("wb") as file:
            savemat(file, {"mpc": _for_savemat(fields)}, long_field_names=True, do_compression=True)
    else:
        lines = [f"function mpc = {_identifier(Path(path).stem)}", "% MATPOWER case written by ropf."]
        for name, value in _named(fields).items():
            lines.append("")
            if name in _HEADINGS:
                lines.append("%\t" + "\t".join(_HEADINGS[name][: np.shape(value)[-1]]))
            lines.extend(_assignments(f"mpc.{name}", value))
        write_atomically(path, "\n".join(lines) + "\n")


def _identifier(name: str) -> str:
    name = re.sub(r"[^A-Za-z0-9_]", "_", name)
    return (name if name[:1].isalpha() else "x" + name)[:_LONGEST_NAME]


def _named(struct: dict[str, Any]) -> dict[str, Any]:
    """The struct with field names that MATLAB allows; a dict from Python can have any."""
    result: dict[str, Any] = {}
    for key, value in struct.items():
        name, count = _identifier(key), 1
        while name in result or (name != key and name in struct):
            count += 1
            name = f"{_identifier(key)[: _LONGEST_NAME - 8]}_{count}"
        result[name] = value
    return result


def _for_savemat(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _for_savemat(item) for name, item in _named(value).items()}
    if isinstance(value, np.ndarray) and value.dtype == object:
        return np.fromiter(map(_for_savemat, value.flat), dtype=object).reshape(value.shape)
    return value


def _assignments(target: str, value: Any) -> Iterator[str]:
    if isinstance(value, dict) and value:
        for name, item in _named(value).items():
            yield from _assignments(f"{target}.{name}", item)
    else:
        yield f"{target} = {_literal(value)};"


def _literal(value: Any) -> str:
    if isinstance(value, str):
        return _string(value)
    if isinstance(value, dict):
        # The braces keep `struct` from making an array of structs out of a cell array.
        pairs = (f"'{name}', {{{_literal(item)}}}" for name, item in _named(value).items())
        return f"struct({', '.join(pairs)})"
    is_cell = value.dtype == object
    if not value.size:
        return f"{'cell' if is_cell else 'zeros'}({value.shape[0]}, {value.shape[1]})"
    if value.size == 1 and not is_cell:
        return _number(value.item())
    rows = ("\t".join(map(_literal if is_cell else _number, row)) for row in value.tolist())
    body = "".join(f"\t{row};\n" for row in rows)
    return f"{{\n{body}}}" if is_cell else f"[\n{body}]"


def _number(value: float) -> str:
    text = repr(value).removesuffix(".0")
    return _SPECIAL_NUMBERS.get(text, text)


def _string(text: str) -> str:
    parts = [
        f"char({ord(part)})" if place % 2 else "'" + part.replace("'", "''") + "'"
        for place, part in enumerate(_CONTROL_CHARACTER.split(text))
    ]
    return parts[0] if len(parts) == 1 else f"[{', '.join(parts)}]"
