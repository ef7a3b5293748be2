"""Reads the variables of a level 5 MAT-file, which MATLAB writes with -v6 or -v7.

SciPy's reader trusts the type codes and sizes in a file, so a damaged one can end the process or exhaust its
memory. Here each is checked against the bytes that are present.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ropf.errors import InputError
from ropf.io.matpower.fields import sparse_fields
from ropf.io.matpower.matlab.limits import MAX_NESTING
from ropf.io.matpower.notices import NOT_KEPT
from ropf.io.reading import MAX_FILE_BYTES

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}

# Types of data element.
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_UNICODE = {16: "u1", 17: "u2", 18: "u4"}
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16

# Classes of array, and flags beside the class.
_CELL, _STRUCT, _CHAR, _SPARSE, _OPAQUE = 1, 2, 4, 5, 17
_NUMERIC = range(6, 16)
_LOGICAL, _COMPLEX = 0x200, 0x800

# Arrays in the file, cells and fields included. The 82,000-bus case has about 110,000.
MAX_ARRAYS = 1_000_000

Element = tuple[int, memoryview]


def read_variables(data: bytes) -> dict[str, Any]:
    """The variables, as strings, 2-D float arrays, 2-D object arrays and dicts."""
    order = _BYTE_ORDERS.get(data[_HEADER_BYTES - 4 : _HEADER_BYTES])
    if order is None:
        kind = "a version 7.3 MAT-file" if data.startswith(b"MATLAB 7.3") else "not a level 5 MAT-file"
        raise InputError(f"this is {kind}; in MATLAB or Octave, save the case with the option -v7")
    try:
        with np.errstate(invalid="ignore"):
            return dict(_Reader(order).variables(memoryview(data)[_HEADER_BYTES:]))
    except InputError:
        raise
    except (ValueError, IndexError, KeyError, OverflowError, struct.error, zlib.error) as error:
        raise InputError("the MAT-file is damaged or cut short") from error


class _Reader:
    def __init__(self, order: str) -> None:
        self._order = order
        self._bytes_left = MAX_FILE_BYTES
        self._arrays_left = MAX_ARRAYS

    def variables(self, data: memoryview) -> Iterator[tuple[str, Any]]:
        for element in self._elements(data):
            if element[0] == _COMPRESSED:
                element = self._next(self._elements(self._inflated(element[1])))
            yield self._array(element, depth=0)

    def _inflated(self, data: memoryview) -> memoryview:
        stream = zlib.decompressobj()
        inflated = stream.decompress(data, self._bytes_left + 1)
        self._bytes_left -= len(inflated)
        if self._bytes_left < 0:
            raise InputError(f"unpacked, it is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB")
        if not stream.eof:
            raise ValueError("compressed data ends early")
        return memoryview(inflated)

    def _elements(self, data: memoryview) -> Iterator[Element]:
        position = 0
        while position < len(data):
            kind, size = struct.unpack_from(self._order + "II", data, position)
            if kind >> 16:  # up to four bytes share a word with their type and size
                kind, size, start, end = kind & 0xFFFF, kind >> 16, position + 4, position + 8
            else:
                start = position + 8
                end = start + size + (0 if kind == _COMPRESSED else -size % 8)
            if start + size > min(end, len(data)):
                raise ValueError("an element is longer than its container")
            yield kind, data[start : start + size]
            position = end

    def _next(self, elements: Iterator[Element]) -> Element:
        element = next(elements, None)
        if element is None:
            raise ValueError("an element is missing")
        return element

    def _numbers(self, elements: Iterator[Element]) -> np.ndarray:
        kind, data = self._next(elements)
        return np.frombuffer(data, self._order + _NUMBERS[kind])

    def _array(self, element: Element, depth: int) -> tuple[str, Any]:
        """The name and the value of an array."""
        self._arrays_left -= 1
        if self._arrays_left < 0:
            raise InputError(f"it holds more than the limit of {MAX_ARRAYS:,} arrays")
        if depth > MAX_NESTING:
            raise InputError(f"nesting is deeper than the limit of {MAX_NESTING}")
        if element[0] != _MATRIX:
            raise ValueError("an array is expected")
        if not element[1]:
            return "", np.zeros((0, 0))
        parts = self._elements(element[1])
        flags = int(self._numbers(parts)[0])
        kind = flags & 0xFF
        shape = () if kind == _OPAQUE else tuple(int(size) for size in self._numbers(parts)[:3])
        name = bytes(self._next(parts)[1]).decode("latin-1")
        if min(shape, default=0) < 0:
            raise ValueError("a size is negative")
        if len(shape) != 2 or kind not in (_CELL, _STRUCT, _CHAR, _SPARSE, *_NUMERIC):
            return name, NOT_KEPT + "a MATLAB object, or an array of more than two dimensions"
        if kind == _CELL:
            return name, _cells([self._array(part, depth + 1)[1] for part in parts], shape)
        if kind == _STRUCT:
            return name, self._structs(parts, shape, depth)
        if kind == _CHAR:
            return name, self._text(parts, shape)
        if kind == _SPARSE:
            return name, self._sparse(parts, shape, flags)
        numbers = self._numbers(parts).astype(np.float64)
        if flags & _COMPLEX:
            numbers = numbers + 1j * self._numbers(parts)
        return name, numbers.reshape(shape, order="F")

    def _structs(self, parts: Iterator[Element], shape: tuple[int, ...], depth: int) -> Any:
        """One struct as a dict, and an array of structs as cells of dicts."""
        length, packed = int(self._numbers(parts)[0]), bytes(self._next(parts)[1])
        starts = range(0, len(packed), max(length, 1))
        names = [packed[start : start + length].partition(b"\0")[0].decode("latin-1") for start in starts]
        values = [self._array(part, depth + 1)[1] for part in parts]
        if len(values) != len(names) * math.prod(shape):
            raise ValueError("the fields do not match their names")
        if not names:
            return {}
        firsts = range(0, len(values), len(names))
        structs = [dict(zip(names, values[first : first + len(names)], strict=True)) for first in firsts]
        return structs[0] if len(structs) == 1 else _cells(structs, shape)

    def _text(self, parts: Iterator[Element], shape: tuple[int, ...]) -> Any:
        """One row as a string, and several as a column of cells."""
        kind, data = next(parts, (_UTF8, memoryview(b"")))
        if 0 in shape or not data:
            return ""
        if kind == _UTF8:
            text = bytes(data).decode("utf-8", errors="replace")
        else:
            codes = np.frombuffer(data, self._order + (_NUMBERS | _UNICODE)[kind])
            unit, encoding = ("<u4", "utf-32-le") if codes.itemsize > 2 else ("<u2", "utf-16-le")
            text = codes.astype(unit).tobytes().decode(encoding, errors="replace")
        rows = shape[0]
        if rows > len(text):
            raise ValueError("text is shorter than its size")
        return text if rows == 1 else _cells([text[row::rows] for row in range(rows)], (rows, 1))

    def _sparse(self, parts: Iterator[Element], shape: tuple[int, ...], flags: int) -> Any:
        rows, starts = self._numbers(parts), self._numbers(parts)
        # MATLAB labels the bytes of a logical matrix as doubles.
        entries = np.ones(len(rows)) if flags & _LOGICAL else self._numbers(parts)
        count = int(starts[-1])
        if not 0 <= count <= min(len(rows), len(entries)):
            raise ValueError("a sparse matrix lacks entries")
        columns = np.searchsorted(starts, np.arange(count), side="right") - 1
        return sparse_fields(rows[:count], columns, entries[:count], shape)


def _cells(items: list[Any], shape: tuple[int, ...]) -> np.ndarray:
    return np.fromiter(items, dtype=object, count=len(items)).reshape(shape, order="F")
