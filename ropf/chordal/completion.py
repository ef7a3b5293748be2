"""Positive semidefinite completion of a matrix that is given on a chordal pattern.

The completion is built as a Gram matrix F Fᴴ, from the roots down. Each clique's block is factored on its
own as G Gᴴ. Its separator's rows of G and of F have the same Gram matrix, so an isometry takes the one to
the other, and carries the clique's own rows along; what is orthogonal to the separator gets new columns.
No block is inverted, so singular blocks do not amplify errors and the result is always semidefinite.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ropf.chordal.graph import square_matrix
from ropf.chordal.tree import CliqueTree
from ropf.errors import InputError

# Relative to the largest entry. Solvers return blocks that are Hermitian and semidefinite to about this.
_INPUT_TOLERANCE = 1e-6
# Relative to a block's largest eigenvalue, for each of its rows: what is smaller is rounding error.
_ZERO_EIGENVALUE = 10 * np.finfo(float).eps


def complete(tree: CliqueTree, matrix: Any) -> NDArray[Any]:
    """A dense positive semidefinite matrix that agrees with `matrix` on every clique of `tree`.

    If the clique blocks are definite, this is the completion of greatest determinant. If they all have
    rank one and no separator's block is zero, it has rank one on each connected component.

    Args:
        tree: The pattern.
        matrix: A real symmetric or complex Hermitian matrix, sparse or dense, with both triangles. Its
            clique blocks must be positive semidefinite. Entries outside them are not read.
    """
    if not isinstance(tree, CliqueTree):
        raise InputError(f"complete needs a CliqueTree, not {type(tree).__name__}")
    partial = square_matrix(matrix, "matrix")
    size = len(tree.order)
    if partial.shape[0] != size:
        raise InputError(f"matrix has {partial.shape[0]} rows, but the tree has {size} vertices")
    dtype = complex if partial.dtype.kind == "c" else float
    partial = np.asarray(partial.toarray() if sp.issparse(partial) else partial, dtype=dtype)
    cliques = tree.cliques()
    factors = _factor_blocks([partial[np.ix_(clique, clique)] for clique in cliques])

    gram = np.zeros((size, size), dtype)
    width = 0
    for k in reversed(range(len(tree))):
        own, separator = np.split(cliques[k], [tree.own[k]])
        inherited, fresh = _extend(gram[separator, :width], factors[k])
        gram[own, :width] = inherited
        gram[own, width : width + fresh.shape[1]] = fresh
        width += fresh.shape[1]
    result = gram[:, :width] @ gram[:, :width].conj().T
    return (result + result.conj().T) / 2


def _factor_blocks(blocks: list[NDArray[Any]]) -> list[NDArray[Any]]:
    """For each block B, a matrix G of full column rank with B = G Gᴴ."""
    scale = max((np.abs(block).max() for block in blocks if np.isfinite(block).all()), default=0.0)
    factors = []
    for k, block in enumerate(blocks):
        if not np.isfinite(block).all():
            raise InputError(f"the block of clique {k} has an entry that is not finite")
        if np.abs(block - block.conj().T).max() > _INPUT_TOLERANCE * scale:
            raise InputError(f"the block of clique {k} is not Hermitian: give both triangles")
        values, vectors = np.linalg.eigh(block)
        if values[0] < -_INPUT_TOLERANCE * scale:
            raise InputError(f"no completion exists: the block of clique {k} has the eigenvalue {values[0]:.3g}")
        kept = values > _ZERO_EIGENVALUE * len(block) * max(values[-1], 0.0)
        factors.append(vectors[:, kept] * np.sqrt(values[kept]))
    return factors


def _extend(placed: NDArray[Any], factor: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The own rows of a clique's `factor`: in the columns of its `placed` separator, and in new ones."""
    own, shared = np.split(factor, [len(factor) - len(placed)])
    # Orthogonal Procrustes: the isometry is the polar factor of sharedᴴ placed, on the range of that matrix.
    left, values, right = np.linalg.svd(shared.conj().T @ placed, full_matrices=False)
    rank = np.count_nonzero(values > _ZERO_EIGENVALUE * len(factor) * values.max(initial=0.0))
    along = own @ left[:, :rank]
    across = own - along @ left[:, :rank].conj().T
    directions, lengths, _ = np.linalg.svd(across, full_matrices=False)
    fresh = factor.shape[1] - rank
    return along @ right[:rank], (directions * lengths)[:, :fresh]
