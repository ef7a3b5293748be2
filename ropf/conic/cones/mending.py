"""Finds the blocks that are not positive definite, and mends them. Few are, so NumPy does the mending."""

from collections.abc import Callable

import numpy as np

from ropf.arrays import Floats, Ints, offsets
from ropf.conic.cones import hermitian_kernels as kernels
from ropf.conic.cones.batches import Batches
from ropf.conic.program import packed_coordinates


def invert_factors(batches: Batches, blocks: Floats, inverses: Floats) -> Ints:
    """Write the inverse of each block's Cholesky factor, and list the blocks that have no such factor."""
    definite = np.zeros(batches.seats)
    kernels.invert_factors(batches.table, batches.scratch(), blocks, batches.present, inverses, definite)
    return np.flatnonzero(definite[batches.seat] == 0.0)


def change_spectra(batches: Batches, blocks: Floats, chosen: Ints, change: Callable[[Floats], Floats]) -> None:
    """Apply a function to the eigenvalues of the chosen blocks. One that is not finite counts as zero."""
    starts = offsets(batches.sizes**2)
    for size in np.unique(batches.sizes[chosen]):
        entries = batches.position[np.add.outer(starts[chosen[batches.sizes[chosen] == size]], np.arange(size**2))]
        _, row, column, imaginary = packed_coordinates(np.array([size]))
        parts = np.zeros((len(entries), size, size, 2))
        places = (slice(None), row, column, imaginary.astype(int))
        parts[places] = blocks[entries]
        parts[~np.isfinite(parts).all(axis=(1, 2, 3))] = 0.0
        values, vectors = np.linalg.eigh(parts[..., 0] + 1j * parts[..., 1], UPLO="L")
        mended = (vectors * change(values)[:, None, :]) @ vectors.conj().mT
        blocks[entries] = np.stack((mended.real, mended.imag), axis=-1)[places]
