"""Lower bounds that hold whatever multipliers a solver returns.

For multipliers y on the rows, with signs that match their finite limits, and blocks Z ⪰ 0, every feasible x has

    cost·x ≥ Σ y·limit − ⟨Z, constant⟩ + r·x,    r = cost − rowsᵀ y − blocksᵀ Z,

and r·x is bounded below over the program's box. The multipliers are first moved into their cones, and an
allowance covers the rounding of this computation and of the program's own coefficients.
"""

import math
from dataclasses import dataclass

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.conic.cones.batches import Batches, batches_of
from ropf.conic.cones.mending import change_spectra, invert_factors
from ropf.conic.program import ConicProgram

_ROUNDOFF = 2.0**-53
# Roundings that a coefficient may have met on its way from the caller's data, and in one product here.
_DATA_ROUNDINGS = 12
_SMALLEST_DIAGONAL = 1e-150
_ATTEMPTS = 64


@dataclass(frozen=True, eq=False)
class Certificate:
    """Every feasible x in the box costs at least `constant + reduced_cost·x`, and so at least `bound`.

    `bound` is +inf if the multipliers prove that no x is feasible, and -inf if the box is too wide to tell.
    """

    bound: float
    constant: float
    reduced_cost: Floats
    row_duals: Floats
    block_duals: Floats


def certify(program: ConicProgram, row_duals: Floats, block_duals: Floats) -> Certificate:
    """The bound that these multipliers prove, converged or not."""
    y = np.nan_to_num(row_duals, nan=0.0, posinf=0.0, neginf=0.0)
    limit = np.where(y > 0, program.row_lower, program.row_upper)
    y, limit = np.where(np.isfinite(limit), (y, limit), 0.0)
    z = np.nan_to_num(block_duals, nan=0.0, posinf=0.0, neginf=0.0)
    z = _semidefinite(batches_of(program.blocks.sizes), z)

    rows, blocks, weighted = program.rows, program.blocks.matrix, program.blocks.weight * z
    columns = np.concatenate((rows.indices, blocks.indices), dtype=np.intp)
    terms = np.concatenate([m.data * np.repeat(dual, np.diff(m.indptr)) for m, dual in ((rows, y), (blocks, weighted))])
    pull, magnitude, summands = (np.bincount(columns, part, len(program.cost)) for part in (terms, np.abs(terms), None))
    error = (summands + _DATA_ROUNDINGS) * _ROUNDOFF
    blurred = ((y, program.row_error), (weighted, program.block_error))
    losses = [-np.abs(dual[: len(blur)]) * blur for dual, blur in blurred if blur is not None]
    dual_terms = np.concatenate((y * limit, -weighted * program.blocks.constant, *losses))
    lower, upper = program.box()
    reach = np.maximum(np.abs(lower), np.abs(upper))

    def linear_bound(cost: Floats, offset: float) -> tuple[float, float]:
        uncertainty = error * (magnitude + np.abs(cost))
        reduced = cost - pull
        corner = np.where(reduced > 0, lower, upper)
        # Where rounding cannot flip the sign of a reduced cost, only its own corner of the box matters.
        extent = np.where(np.isinf(reach) & (np.abs(reduced) > uncertainty), np.abs(corner), reach)
        constant = _sum_below(np.append(dual_terms, offset)) + _sum_below(-_product(uncertainty, extent))
        return constant, _sum_below(np.append(_product(reduced, corner), constant))

    constant, bound = linear_bound(program.cost, program.offset)
    empty = (lower > upper).any() or (program.row_lower > program.row_upper).any()
    if empty or linear_bound(np.zeros(len(pull)), 0.0)[1] > 0.0:
        bound = math.inf
    return Certificate(bound, constant, program.cost - pull, y, z)


def _product(a: Floats, b: Floats) -> Floats:
    """a·b entry by entry, with 0·∞ = 0."""
    return a * np.where(a == 0.0, 0.0, b)


def _sum_below(terms: Floats) -> float:
    """A number not above the exact sum of what these terms were before rounding."""
    if not np.isfinite(terms).all():
        return -math.inf
    # NumPy sums pairwise above blocks of 128 terms, which it splits over eight partial sums.
    depth = 20 + math.log2(len(terms) + 1)
    return float(terms.sum() - (depth + _DATA_ROUNDINGS) * _ROUNDOFF * np.abs(terms).sum())


def _semidefinite(batches: Batches, packed: Floats) -> Floats:
    """The blocks, each changed a little so that it is positive semidefinite in exact arithmetic.

    If floating-point Cholesky succeeds, the matrix is within γ √(z_ii z_jj) of a semidefinite one in each entry,
    γ ≈ (c + 4) roundoffs in complex arithmetic. Raising the diagonal by the factor 1 + cγ covers that.
    """
    sizes, z, unused = batches.sizes, batches.spread(packed), np.empty(2 * batches.length)
    margin = sizes * (sizes + 4) * _ROUNDOFF
    owner = np.repeat(np.arange(len(sizes)), sizes)

    def raise_diagonals(entries: Ints | slice, growth: Floats) -> None:
        diagonal = batches.heads[entries]
        z[diagonal] += growth[owner[entries]] * np.abs(z[diagonal]) + _SMALLEST_DIAGONAL

    for attempt in range(_ATTEMPTS):
        failed = invert_factors(batches, z, unused)
        if not len(failed):
            break
        if attempt == 1:
            change_spectra(batches, z, failed, lambda values: np.maximum(values, 0.0))
        raise_diagonals(np.flatnonzero(np.isin(owner, failed)), margin * 2.0**attempt)
    else:
        z[batches.position[np.isin(np.repeat(np.arange(len(sizes)), sizes**2), failed)]] = 0.0
    raise_diagonals(slice(None), margin)
    return z[batches.position]
