"""Names for the array types, and the index arithmetic that every layer needs."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def offsets(counts: Ints) -> Ints:
    """Where each segment starts in a flat array, with the total as the last entry."""
    return np.concatenate(([0], np.cumsum(counts))).astype(np.int64)


def segments(counts: Ints) -> tuple[Ints, Ints]:
    """For each slot of a flat array of segments: its segment, and its place within that segment."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - offsets(counts)[owner]
