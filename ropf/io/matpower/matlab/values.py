"""MATLAB's values and operators.

A value is a string, a struct (dict), or a 2-D array of floats, of booleans or of values (a cell array).
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ropf.io.matpower.matlab.limits import MAX_NESTING, Budget, Refusal

Value = Any

_ARITHMETIC: dict[str, Callable[..., np.ndarray]] = {
    "+": np.add,
    "-": np.subtract,
    ".*": np.multiply,
    "./": np.divide,
    ".^": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "~=": np.not_equal,
    "&": np.logical_and,
    "|": np.logical_or,
}


def is_cell(value: Value) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def size_text(array: np.ndarray) -> str:
    return "×".join(map(str, array.shape))


def boxed(value: Value) -> np.ndarray:
    """The 1×1 cell array that holds a value."""
    cell = np.empty((1, 1), dtype=object)
    cell[0, 0] = value
    return cell


def array_of(value: Value) -> np.ndarray:
    if not isinstance(value, np.ndarray):
        raise Refusal(f"a matrix is needed here, not {'text' if isinstance(value, str) else 'a struct'}")
    return value


def numbers(value: Value) -> np.ndarray:
    if is_cell(array_of(value)):
        raise Refusal("numbers are needed here, not a cell array")
    return value.astype(np.float64, copy=False)


def scalar(value: Value) -> float:
    if numbers(value).size != 1:
        raise Refusal(f"one number is needed here, not a {size_text(value)} matrix")
    return float(value.item())


def holds(value: Value) -> bool:
    """Whether `if` takes a value as true."""
    if np.isnan(numbers(value)).any():
        raise Refusal("a condition is NaN")
    return bool(value.size and value.all())


def copied(value: Value, budget: Budget, depth: int = 0) -> Value:
    """A deep copy. Variables own their values, so that an indexed assignment can work in place."""
    if depth > MAX_NESTING:
        raise Refusal(f"nesting is deeper than the limit of {MAX_NESTING}")
    if isinstance(value, str):
        return value
    if isinstance(value, dict):
        budget.spend(Budget.OBJECT * (1 + len(value)))
        return {name: copied(item, budget, depth + 1) for name, item in value.items()}
    budget.spend(Budget.OBJECT + value.size)
    copy = value.copy()
    if is_cell(value):
        for place, item in np.ndenumerate(value):
            copy[place] = copied(item, budget, depth + 1)
    return copy


def elementwise(function: Callable[..., np.ndarray], operands: Sequence[Value], budget: Budget) -> np.ndarray:
    arrays = [numbers(operand) for operand in operands]
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
    except ValueError:
        raise Refusal(f"the sizes {' and '.join(map(size_text, arrays))} do not agree") from None
    budget.spend(math.prod(shape))
    return function(*arrays)


def unary(operator: str, operand: Value, budget: Budget) -> np.ndarray:
    return elementwise({"-": np.negative, "+": np.positive, "~": np.logical_not}[operator], [operand], budget)


def binary(operator: str, left: Value, right: Value, budget: Budget) -> np.ndarray:
    if operator == "'":
        return array_of(left).T
    left, right = numbers(left), numbers(right)
    if operator == "*" and left.size != 1 and right.size != 1:
        if left.shape[1] != right.shape[0]:
            raise Refusal(f"a {size_text(left)} matrix cannot multiply a {size_text(right)} one")
        budget.spend(max(left.size, len(left)) * right.shape[1])
        return left @ right
    if (operator in ("/", "^") and right.size != 1) or (operator == "^" and left.size != 1):
        raise Refusal(f"'{operator}' between matrices is not supported; '.{operator}' works by element")
    function = _ARITHMETIC["." + operator if operator in ("*", "/", "^") else operator]
    result = elementwise(function, [left, right], budget)
    if function is np.power:
        require_real(result, left, right)
    return result


def require_real(result: np.ndarray, *operands: np.ndarray) -> None:
    """Where NumPy turns numbers into NaN under a root or a logarithm, MATLAB's result is complex."""
    new = np.isnan(result)
    for operand in operands:
        new = new & np.isfinite(operand)
    if new.any():
        raise Refusal("the result is not a real number")


def colon(bounds: Sequence[Value], budget: Budget) -> np.ndarray:
    """start:stop or start:step:stop."""
    if len(bounds) > 3:
        raise Refusal("a range has at most three parts")
    start, stop = scalar(bounds[0]), scalar(bounds[-1])
    step = scalar(bounds[1]) if len(bounds) == 3 else 1.0
    steps = (stop - start) / step if step else -1.0
    if not math.isfinite(steps):
        raise Refusal("a range must be finite")
    # 0:0.1:0.3 reaches its end although the quotient falls just short of 3.
    count = max(0, math.floor(steps + 4 * math.ulp(steps)) + 1)
    budget.spend(count)
    return (start + step * np.arange(count, dtype=np.float64)).reshape(1, count)


def side_by_side(parts: Sequence[Value], budget: Budget) -> Value:
    """[a, b, c]"""
    if parts and all(isinstance(part, str) for part in parts):
        budget.spend(sum(map(len, parts)))
        return "".join(parts)
    return joined(parts, 1, budget)


def joined(parts: Sequence[Value], axis: int, budget: Budget) -> Value:
    """Arrays joined along an axis. Empty ones vanish, and rows of text become a column of cells."""
    if len(parts) == 1:
        return parts[0]
    if any(map(is_cell, parts)) or all(isinstance(part, str) for part in parts):
        parts = [part if is_cell(part) else boxed(part) for part in parts]
    arrays = [part for part in parts if array_of(part).size]
    if not arrays:
        return np.zeros((0, 0))
    if len({array.shape[1 - axis] for array in arrays}) > 1:
        raise Refusal("the parts of a matrix do not have the same size")
    budget.spend(sum(array.size for array in arrays))
    return np.concatenate(arrays, axis=axis)
