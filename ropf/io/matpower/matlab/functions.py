"""The functions and named constants that a case file may use."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ropf.io.matpower import columns
from ropf.io.matpower.matlab import indexing, values
from ropf.io.matpower.matlab.limits import MAX_TOKENS, Budget, Refusal
from ropf.io.matpower.matlab.values import Value

Function = Callable[[Sequence[Value], Budget], Value]


def _constants(codes: str, column_names: str) -> dict[str, int]:
    return {name: getattr(columns, name) for name in codes.split()} | {
        name: getattr(columns, name) + 1 for name in column_names.split()
    }


def _numbered(prefix: str, pairs: str) -> dict[str, int]:
    return {prefix + name: int(code) for name, _, code in (pair.partition("=") for pair in pairs.split())}


# MATPOWER's index functions, with their results in the order in which they are returned.
INDEX_FUNCTIONS = {
    "idx_bus": _constants(
        "PQ PV REF NONE",
        "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
    ),
    "idx_gen": _constants(
        "",
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
    ),
    "idx_brch": _constants(
        "",
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS "
        "PF QF PT QT MU_SF MU_ST ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
    ),
    "idx_cost": _constants("PW_LINEAR POLYNOMIAL", "MODEL STARTUP SHUTDOWN NCOST COST"),
    "idx_ct": _numbered(
        "CT_",
        "LABEL=1 PROB=2 TABLE=3 TBUS=1 TGEN=2 TBRCH=3 TAREABUS=4 TAREAGEN=5 TAREABRCH=6 ROW=4 COL=5 CHGTYPE=6 REP=1 "
        "REL=2 ADD=3 NEWVAL=7 TLOAD=7 TAREALOAD=8 LOAD_ALL_PQ=1 LOAD_FIX_PQ=2 LOAD_DIS_PQ=3 LOAD_ALL_P=4 LOAD_FIX_P=5 "
        "LOAD_DIS_P=6 TGENCOST=9 TAREAGENCOST=10 MODCOST_F=-1 MODCOST_X=-2",
    ),
}

# These only print, so a statement that calls one is skipped.
PRINTING = ("disp", "display", "fprintf", "printf", "warning")


def call(name: str, arguments: Sequence[Value], budget: Budget) -> Value:
    """The result of one of `FUNCTIONS`."""
    function, counts = FUNCTIONS[name]
    if len(arguments) not in counts or any(argument is None for argument in arguments):
        raise Refusal(f"'{name}' is not supported with these arguments")
    budget.spend(sum(argument.size for argument in arguments if isinstance(argument, np.ndarray)))
    return function(arguments, budget)


def _count(value: float) -> int:
    if not (value.is_integer() and value < 2**31):
        raise Refusal(f"{value:g} is not a valid size")
    return max(0, int(value))


def _shape(arguments: Sequence[Value]) -> tuple[int, int]:
    sizes = [size for argument in arguments for size in values.numbers(argument).flat[:3].tolist()] or [1.0]
    if len(sizes) > 2:
        raise Refusal("arrays of more than two dimensions are not supported")
    return _count(sizes[0]), _count(sizes[-1])


def _filled(fill: float, arguments: Sequence[Value], budget: Budget) -> Value:
    rows, width = _shape(arguments)
    budget.spend(rows * width)
    return np.full((rows, width), fill)


def _repmat(arguments: Sequence[Value], budget: Budget) -> Value:
    rows, width = _shape(arguments[1:])
    budget.spend((1 + values.array_of(arguments[0]).size) * max(rows, 1) * max(width, 1))
    return np.tile(arguments[0], (rows, width))


def _real(function: Callable[..., np.ndarray], arguments: Sequence[Value], budget: Budget) -> Value:
    result = values.elementwise(function, arguments, budget)
    values.require_real(result, *arguments)
    return result


def _reduced(function: np.ufunc, arguments: Sequence[Value], budget: Budget) -> Value:
    """Along a vector, or down each column of a matrix."""
    array = values.numbers(arguments[0])
    if function.identity is None and not array.size:
        return np.zeros((0, 0))
    budget.spend(array.shape[1])
    if function in (np.logical_or, np.logical_and):
        array = (array != 0) & ~(np.isnan(array) & (function is np.logical_or))
    axis = None if 1 in array.shape or array.shape == (0, 0) else 0
    return function.reduce(array, axis=axis, keepdims=True)


def _extreme(function: np.ufunc, arguments: Sequence[Value], budget: Budget) -> Value:
    if len(arguments) == 2:
        return values.elementwise(function, arguments, budget)
    return _reduced(function, arguments, budget)


def _shape_of(value: Value) -> tuple[int, int]:
    if isinstance(value, str):
        return (1, len(value)) if value else (0, 0)
    return (1, 1) if isinstance(value, dict) else value.shape


def _size(arguments: Sequence[Value], budget: Budget) -> Value:
    shape = np.array([_shape_of(arguments[0])], dtype=np.float64)
    return indexing.selected(shape, arguments[1:], budget) if len(arguments) == 2 else shape


def _measured(measure: Callable[[int, int], float], arguments: Sequence[Value], _: Budget) -> Value:
    return np.array([[measure(*_shape_of(arguments[0]))]])


def _find(arguments: Sequence[Value], _: Budget) -> Value:
    array = values.numbers(arguments[0])
    places = np.flatnonzero(array.T) + 1.0
    return places.reshape(1, -1) if len(array) == 1 else places.reshape(-1, 1)


def _ismember(arguments: Sequence[Value], _: Budget) -> Value:
    return np.isin(values.numbers(arguments[0]), values.numbers(arguments[1]))


def _isfield(arguments: Sequence[Value], _: Budget) -> Value:
    struct, name = arguments
    if not isinstance(name, str):
        raise Refusal("'isfield' is supported for one name only")
    return np.array([[isinstance(struct, dict) and name in struct]])


def _struct(arguments: Sequence[Value], _: Budget) -> Value:
    names, contents = arguments[0::2], arguments[1::2]
    if len(names) != len(contents) or not all(isinstance(name, str) for name in names):
        raise Refusal("'struct' takes pairs of a name and a value")
    if any(values.is_cell(item) and item.size != 1 for item in contents):
        raise Refusal("arrays of structs are not supported")
    unwrapped = (item[0, 0] if values.is_cell(item) else item for item in contents)
    return dict(zip(names, unwrapped, strict=True))


def _cell(arguments: Sequence[Value], budget: Budget) -> Value:
    return _repmat([values.boxed(np.zeros((0, 0))), *arguments], budget)


def _char(arguments: Sequence[Value], _: Budget) -> Value:
    code = values.scalar(arguments[0])
    if not (code.is_integer() and 0 <= code < 128):
        raise Refusal("'char' is supported for one ASCII code")
    return chr(int(code))


def _sparse(arguments: Sequence[Value], budget: Budget) -> Value:
    """Held as a full matrix: only fields that are not modelled use it."""
    if len(arguments) == 1:
        return values.numbers(arguments[0])
    if len(arguments) == 2:
        return _filled(0.0, arguments, budget)
    triplets = [values.numbers(argument).reshape(1, -1, order="F") for argument in arguments[:3]]
    rows, places, entries = values.elementwise(lambda *a: np.stack(np.broadcast_arrays(*a)), triplets, budget)
    sizes = arguments[3:] or [np.array([[index.max(initial=0)]]) for index in (rows, places)]
    matrix = _filled(0.0, sizes, budget)
    for index, extent in zip((rows, places), matrix.shape, strict=True):
        if not ((index >= 1) & (index <= extent) & (index == np.floor(index))).all():
            raise Refusal("an index of 'sparse' is outside the matrix")
    np.add.at(matrix, (rows.astype(np.int64) - 1, places.astype(np.int64) - 1), entries)
    return matrix


def _round(array: np.ndarray) -> np.ndarray:
    """Halves go away from zero, where NumPy takes them to the even neighbour."""
    whole = np.trunc(array)
    return whole + np.sign(array) * (np.abs(array - whole) >= 0.5)


_ELEMENTWISE: dict[str, Callable[..., np.ndarray]] = {
    **{name: getattr(np, name) for name in ("sqrt", "abs", "sign", "exp", "log", "log10", "floor", "ceil")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "deg2rad", "rad2deg")},
    **{name: getattr(np, name) for name in ("isinf", "isnan", "isfinite")},
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "fix": np.trunc,
    "round": _round,
    "double": np.positive,
}
_FILLS = {"zeros": 0.0, "ones": 1.0, "true": True, "false": False}
_FILLS |= {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}

# Each function, with the numbers of arguments that it takes.
FUNCTIONS: dict[str, tuple[Function, Sequence[int]]] = {
    **{name: (partial(_real, function), (1,)) for name, function in _ELEMENTWISE.items()},
    **{name: (partial(_filled, fill), (0, 1, 2)) for name, fill in _FILLS.items()},
    "pi": (partial(_filled, np.pi), (0,)),
    "eps": (partial(_filled, 2.0**-52), (0,)),
    "sum": (partial(_reduced, np.add), (1,)),
    "any": (partial(_reduced, np.logical_or), (1,)),
    "all": (partial(_reduced, np.logical_and), (1,)),
    "min": (partial(_extreme, np.fmin), (1, 2)),
    "max": (partial(_extreme, np.fmax), (1, 2)),
    "numel": (partial(_measured, lambda rows, width: float(rows * width)), (1,)),
    "length": (partial(_measured, lambda rows, width: float(rows and width and max(rows, width))), (1,)),
    "isempty": (partial(_measured, lambda rows, width: rows * width == 0), (1,)),
    "size": (_size, (1, 2)),
    "find": (_find, (1,)),
    "ismember": (_ismember, (2,)),
    "isfield": (_isfield, (2,)),
    "repmat": (_repmat, (2, 3)),
    "struct": (_struct, range(MAX_TOKENS)),
    "cell": (_cell, (1, 2)),
    "char": (_char, (1,)),
    "sparse": (_sparse, (1, 2, 3, 5)),
}
