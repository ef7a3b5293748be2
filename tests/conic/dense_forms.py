"""Packed Hermitian blocks as plain matrices, and random programs around a known interior point."""

import numpy as np
import scipy.sparse as sp

from ropf.chordal import decompose
from ropf.conic import Blocks, ConicProgram, MatrixVariable


def pack(matrix):
    entries = []
    for j in range(len(matrix)):
        entries.append(matrix[j, j].real)
        entries += [part for value in matrix[j + 1 :, j] for part in (value.real, value.imag)]
    return np.array(entries)


def unpack(packed, sizes):
    entries, matrices = iter(packed), []
    for size in sizes:
        matrix = np.zeros((size, size), dtype=complex)
        for j in range(size):
            matrix[j, j] = next(entries)
            for i in range(j + 1, size):
                matrix[i, j] = complex(next(entries), next(entries))
                matrix[j, i] = matrix[i, j].conjugate()
        matrices.append(matrix)
    return matrices


def pack_all(matrices):
    return np.concatenate([pack(matrix) for matrix in matrices])


def full_entries(batches):
    """For each block, where the real parts of its full matrix are. The imaginary parts are eight further on."""
    return [
        origin + 16 * np.add.outer(side * np.arange(c), np.arange(c))
        for origin, side, c in zip(batches.origin, batches.side, batches.sizes, strict=True)
    ]


def spread_full(batches, matrices):
    flat = np.zeros(2 * batches.length)
    for entries, matrix in zip(full_entries(batches), matrices, strict=True):
        flat[entries], flat[entries + 8] = matrix.real, matrix.imag
    return flat


def square(random, size):
    return random.normal(size=(size, size)) + 1j * random.normal(size=(size, size))


def hermitian(random, size):
    matrix = square(random, size)
    return (matrix + matrix.conj().T) / 2


def definite(random, size):
    matrix = square(random, size)
    return matrix @ matrix.conj().T / size + 0.3 * np.eye(size)


def matrix_program(seed, field="complex", size=9, density=0.25):
    """A sparse X ⪰ 0 with a boxed diagonal, and rows of every kind; and a feasible point."""
    random = np.random.default_rng(seed)
    variable = MatrixVariable(decompose(random.random((size, size)) < density), field)
    inside = definite(random, size)[variable.row, variable.column]
    point = np.where(variable.imaginary, inside.imag, inside.real)
    rows = random.normal(size=(5, variable.count)) * (random.random((5, variable.count)) < 0.3)
    diagonal = variable.row == variable.column
    largest = point[diagonal].max() + 1
    lower, upper = variable.box(largest)
    program = ConicProgram.of(
        random.normal(size=variable.count),
        offset=-3.0,
        upper=np.where(diagonal, largest, np.inf),
        rows=rows,
        row_lower=rows @ point - [0, 0.5, np.inf, 0.2, 0],
        row_upper=rows @ point + [0, np.inf, 0.5, 0.3, 0],
        blocks=variable.blocks(),
        implied_lower=lower,
        implied_upper=upper,
        stages=variable.stages() if seed % 2 else None,
    )
    return program, point


def general_program(seed, variables=12, sizes=(1, 2, 3, 5)):
    """Blocks that are affine in boxed variables, one of them fixed; dense rows; and a feasible point."""
    random = np.random.default_rng(seed)
    point, length = random.uniform(-1, 1, variables), sum(size**2 for size in sizes)
    matrix = sp.random_array((length, variables), density=2 / variables, random_state=random)
    constant = pack_all([definite(random, size) for size in sizes]) - matrix @ point
    rows = random.normal(size=(3, variables))
    lower, upper = np.full(variables, -2.0), np.full(variables, 2.0)
    lower[0] = upper[0] = point[0]
    program = ConicProgram.of(
        random.normal(size=variables),
        lower=lower,
        upper=upper,
        rows=rows,
        row_lower=rows @ point - [0, 1, np.inf],
        row_upper=rows @ point + [0, 1, 0.5],
        blocks=Blocks.of(sizes, matrix, constant),
    )
    return program, point


PROGRAMS = {
    "hermitian": matrix_program,
    "real": lambda seed: matrix_program(seed, "real"),
    "general blocks": general_program,
    "long rows": lambda seed: general_program(seed, variables=130),
}


def worst_violation(program, x):
    values = program.rows @ x
    blocks = unpack(program.blocks.matrix @ x + program.blocks.constant, program.blocks.sizes)
    return max(
        np.concatenate((program.lower - x, x - program.upper)).max(),
        np.concatenate((program.row_lower - values, values - program.row_upper)).max(initial=0.0),
        *(-np.linalg.eigvalsh(block)[0] for block in blocks),
    )
