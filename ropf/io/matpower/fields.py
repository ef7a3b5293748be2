"""Converts between `CaseTables` and a case struct, as a .m file, a .mat file or a PYPOWER dict gives it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ropf.arrays import Floats
from ropf.errors import InputError
from ropf.io.matpower import columns as col
from ropf.io.matpower.matlab.limits import MAX_NESTING
from ropf.io.matpower.notices import NOT_KEPT
from ropf.io.matpower.tables import CaseTables

_REQUIRED = ("baseMVA", "bus", "gen", "branch")
_OWN_FIELDS = (*_REQUIRED, "gencost", "version")


def find_case(variables: Mapping[str, Any]) -> Mapping[str, Any]:
    """The case among a file's variables: a struct of any name, or version 1's separate matrices."""
    structs = {name: value for name, value in variables.items() if isinstance(value, dict)}
    cases = [name for name, struct in structs.items() if any(field in struct for field in _REQUIRED)]
    if len(cases) == 1 or "mpc" in cases:
        return structs["mpc" if "mpc" in cases else cases[0]]
    if cases:
        raise InputError(f"there are several cases ({', '.join(cases)}); keep one, or call it mpc")
    if "bus" not in variables:
        raise InputError("this is not a MATPOWER case: it has no struct with baseMVA, bus, gen and branch")
    return {name: variables[name] for name in (*_OWN_FIELDS, "areas") if name in variables}


def tables_from_fields(name: str, fields: Mapping[str, Any]) -> CaseTables:
    missing = [field for field in _REQUIRED if fields.get(field) is None]
    if missing:
        raise InputError(f"the case has no {' and no '.join(missing)}")
    base_mva = _matrix("baseMVA", fields["baseMVA"])
    if base_mva.size != 1:
        raise InputError("baseMVA must be one number")
    bus, gen, branch = (_table(table, fields[table]) for table in _REQUIRED[1:])
    if _is_version_1(fields.get("version"), gen, branch):
        # Version 1 keeps results where version 2 has capability curves and angle limits.
        gen, branch = gen[:, : col.PC1], branch[:, : col.ANGMIN]
    gencost = None if fields.get("gencost") is None else _matrix("gencost", fields["gencost"])
    if gencost is not None and not gencost.size:
        gencost = None
    other = {str(key): _plain(value, 0) for key, value in fields.items() if key not in _OWN_FIELDS}
    return CaseTables(name, base_mva.item(), bus, gen, branch, gencost, other)


def fields_of(tables: CaseTables) -> dict[str, Any]:
    """The version 2 struct of these tables."""
    fields = {"version": "2", "baseMVA": np.array([[tables.base_mva]], dtype=np.float64)}
    fields |= {"bus": tables.bus, "gen": tables.gen, "branch": tables.branch}
    if tables.gencost is not None:
        fields["gencost"] = tables.gencost
    return fields | {key: _plain(value, 0) for key, value in tables.other.items() if key not in _OWN_FIELDS}


def _is_version_1(version: Any, gen: Floats, branch: Floats) -> bool:
    if version is None:
        return gen.shape[1] <= col.APF and branch.shape[1] != col.ANGMAX + 1
    stated = [str(item).strip().removesuffix(".0") for item in np.asarray(version, dtype=object).flat]
    if stated not in (["1"], ["2"]):
        raise InputError(f"the case format has versions 1 and 2, not '{' '.join(stated)[:40]}'")
    return stated == ["1"]


def _matrix(name: str, value: Any) -> Floats:
    try:
        array = np.asarray(value)
        if array.dtype.kind == "c" and not array.imag.any():
            array = array.real
        if array.dtype.kind in "biufO" and array.ndim <= 2:
            return np.atleast_2d(array.astype(np.float64, copy=False))
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} must hold real numbers, in rows of equal length")


def _table(name: str, value: Any) -> Floats:
    table = _matrix(name, value)
    return table if table.size else np.zeros((0, len(col.HEADINGS[name])))


def _plain(value: Any, depth: int) -> Any:
    """A field in the forms that `CaseTables.other` holds. What has no such form leaves a note."""
    if depth > MAX_NESTING:
        raise InputError(f"a field is nested deeper than the limit of {MAX_NESTING}")
    if isinstance(value, str):
        return str(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(item, depth + 1) for key, item in value.items()}
    if value is None:
        return np.zeros((0, 0))
    if hasattr(value, "tocoo"):
        entries = value.tocoo()
        return sparse_fields(entries.row, entries.col, entries.data, entries.shape)
    try:
        array = np.asarray(value)
        if array.dtype.kind == "U":  # numbers among the text stay numbers
            array = np.asarray(value, dtype=object)
    except ValueError:  # a list of items of different sizes
        array = np.fromiter(value, dtype=object)
    if array.ndim > 2 or array.dtype.kind not in "biufUO" or (array.ndim == 0 and array.dtype == object):
        return f"{NOT_KEPT}a value of type {type(value).__name__}"
    if array.ndim < 2:
        array = array.reshape(-1, 1)
    if array.dtype.kind in "biuf":
        return array.astype(np.float64, copy=False)
    return np.fromiter((_plain(item, depth + 1) for item in array.flat), dtype=object).reshape(array.shape)


def sparse_fields(
    rows: np.ndarray, columns: np.ndarray, entries: np.ndarray, shape: tuple[int, ...]
) -> dict[str, Floats]:
    """A sparse matrix as a struct of the arguments of MATLAB's sparse(i, j, s, m, n)."""
    parts = {"i": rows + 1.0, "j": columns + 1.0, "s": entries.real, "m": shape[0], "n": shape[-1]}
    return {name: np.reshape(part, (-1, 1)).astype(np.float64) for name, part in parts.items()}
