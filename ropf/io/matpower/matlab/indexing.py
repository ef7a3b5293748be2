"""Reads, writes and deletes parts of a matrix by MATLAB's rules. An index of None is a bare colon."""

from collections.abc import Sequence

import numpy as np

from ropf.arrays import Ints
from ropf.io.matpower.matlab.limits import Budget, Refusal
from ropf.io.matpower.matlab.values import Value, array_of, is_cell, numbers, size_text

# Far beyond any budget, and still exact as a float and as an integer.
_LARGEST_INDEX = 2**40


def extents(array: np.ndarray, index_count: int) -> tuple[int, ...]:
    """What `end` means in each of this many indices."""
    if index_count not in (1, 2):
        raise Refusal(f"a matrix takes one or two indices, not {index_count}")
    return array.shape if index_count == 2 else (array.size,)


def selected(array: np.ndarray, indices: Sequence[Value], budget: Budget) -> np.ndarray:
    """array(indices)"""
    places = _places_within(array, indices, budget)
    if len(places) == 2:
        budget.spend(len(places[0]) * len(places[1]))
        return array[np.ix_(*places)]
    index, items = indices[0], array.T.flat[places[0]]
    if index is None:
        return items.reshape(-1, 1)
    if 1 in array.shape and array.size != 1 and 1 in index.shape:
        return items.reshape(1, -1) if len(array) == 1 else items.reshape(-1, 1)
    if index.dtype == bool:
        return items.reshape(1, -1) if len(index) == 1 else items.reshape(-1, 1)
    return items.reshape(index.shape, order="F")


def assigned(array: np.ndarray, indices: Sequence[Value], value: Value, budget: Budget) -> np.ndarray:
    """array(indices) = value: in place, unless the array has to grow or to change its type."""
    if array.size and is_cell(array) != is_cell(array_of(value)):
        raise Refusal("cells and numbers cannot be mixed in one array")
    if array_of(value).dtype != array.dtype:
        budget.spend(array.size)
        array = array.astype(np.result_type(array, value))
    sizes = value.shape if array.shape == (0, 0) and len(indices) == 2 else extents(array, len(indices))
    places = [_places(index, size, budget) for index, size in zip(indices, sizes, strict=True)]
    shape = tuple(map(len, places))
    count = shape[0] * shape[1] if len(shape) == 2 else shape[0]
    both_vectors = 1 in shape and 1 in value.shape
    fits = value.shape == shape or (value.size == count and (len(shape) == 1 or both_vectors or not count))
    if value.size != 1 and not fits:
        raise Refusal(f"a {size_text(value)} matrix does not fit into {'×'.join(map(str, shape))} places")
    budget.spend(count)
    if not count:
        return array
    reach = [int(place.max()) + 1 for place in places]
    if len(places) == 2:
        array = _grown(array, reach[0], reach[1], budget)
        array[np.ix_(*places)] = value if value.size == 1 else value.reshape(shape)
        return array
    if reach[0] > array.size:
        if min(array.shape) > 1:
            raise Refusal(f"index {reach[0]} is outside a {size_text(array)} matrix")
        rows, columns = (reach[0], 1) if len(array) > 1 else (1, reach[0])
        array = _grown(array, rows, columns, budget)
    array[np.unravel_index(places[0], array.shape, order="F")] = value.ravel(order="F")
    return array


def deleted(array: np.ndarray, indices: Sequence[Value], budget: Budget) -> np.ndarray:
    """array(indices) = []"""
    places = _places_within(array, indices, budget)
    budget.spend(array.size)
    if len(indices) == 1 and 1 in array.shape:
        return np.delete(array, places[0], axis=1 if len(array) == 1 else 0)
    if len(indices) == 2 and indices[1] is None:
        return np.delete(array, places[0], axis=0)
    if len(indices) == 2 and indices[0] is None:
        return np.delete(array, places[1], axis=1)
    raise Refusal("only whole rows or columns can be deleted")


def _places(index: Value, extent: int, budget: Budget) -> Ints:
    """The zero-based places that one index names."""
    budget.spend(extent if index is None else array_of(index).size)
    if index is None:
        return np.arange(extent)
    if index.dtype == bool:
        return np.flatnonzero(index.T)
    places = numbers(index).ravel(order="F")
    valid = (places >= 1) & (places <= _LARGEST_INDEX) & (places == np.floor(places))
    if not valid.all():
        raise Refusal(f"{places[~valid][0]:g} is not a valid index")
    return places.astype(np.int64) - 1


def _places_within(array: np.ndarray, indices: Sequence[Value], budget: Budget) -> list[Ints]:
    result = []
    for index, extent in zip(indices, extents(array, len(indices)), strict=True):
        places = _places(index, extent, budget)
        if (places >= extent).any():
            raise Refusal(f"index {places.max() + 1} is outside a {size_text(array)} matrix")
        result.append(places)
    return result


def _grown(array: np.ndarray, rows: int, columns: int, budget: Budget) -> np.ndarray:
    shape = max(rows, array.shape[0]), max(columns, array.shape[1])
    if shape == array.shape:
        return array
    budget.spend(shape[0] * shape[1])
    grown = np.zeros(shape, dtype=array.dtype)
    if is_cell(array):
        grown.fill(np.zeros((0, 0)))
    grown[: array.shape[0], : array.shape[1]] = array
    return grown
