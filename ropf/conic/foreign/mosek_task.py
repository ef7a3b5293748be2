"""The linking form inside a MOSEK task. Nothing here needs a licence.

MOSEK's conventions: a coefficient matrix is symmetric and is given by its lower triangle, so an entry off the
diagonal counts twice. Matrix solutions are lower triangles, column by column and unscaled. A constraint's
multiplier y is positive at its lower limit, and the dual matrices are C − Σ y·A − Σ ẏ·F.
"""

from dataclasses import replace
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Floats, Ints
from ropf.conic.foreign.embedding import CONE_SIZE
from ropf.conic.foreign.linking import LinkingForm
from ropf.conic.program import Blocks, ConicProgram
from ropf.errors import InputError, require

# MOSEK never frees a coefficient matrix that was replaced. After this many times the entries that it began
# with, the task is built anew.
_GROWTH = 8
# MOSEK warns of coefficients from this size on, and refuses those from 1e20. Cuts square a unit's limits.
_LARGE = 1e10


def mosek_package() -> ModuleType:
    return require("mosek", "mosek", "MOSEK")


@cache
def environment() -> Any:
    """This process's `mosek.Env`. Each environment takes its own licence tokens, so all tasks share this one."""
    return mosek_package().Env()


def describe(error: Any) -> str:
    """A `mosek.Error` as part of a sentence."""
    return " ".join(str(error.msg).split()).rstrip(".") or str(error.errno).removeprefix("rescode.")


class MosekTask:
    """Keeps `task` equal to `program`, which is the given one with its very large rows scaled down."""

    program: ConicProgram
    form: LinkingForm
    task: Any
    _room: int

    def __init__(self, program: ConicProgram) -> None:
        self._mosek = mosek_package()
        self._room = -1
        self.update(program)

    def update(self, program: ConicProgram) -> None:
        """Pass on the bounds, limits and rows that changed. Any other change builds a new task."""
        program, self._row_scale = _scaled_down(program)
        try:
            self._change(program) if self._room >= 0 and _same_frame(self.program, program) else self._build(program)
        except self._mosek.Error as error:
            self._room = -1
            raise InputError(f"MOSEK refuses the problem's data: {describe(error)}") from None

    def _change(self, program: ConicProgram) -> None:
        old, form = self.program, self.form
        moved = np.flatnonzero((old.lower != program.lower) | (old.upper != program.upper))
        scalar, housed = moved[form.is_scalar[moved]], moved[~form.is_scalar[moved]]
        if housed.size and not np.isin(housed, form.bounded).all():
            self._build(program)
            return
        limited = np.flatnonzero((old.row_lower != program.row_lower) | (old.row_upper != program.row_upper))
        self._put_bounds(np.searchsorted(form.scalars, scalar), program.lower[scalar], program.upper[scalar])
        self._put_limits(limited, program.row_lower[limited], program.row_upper[limited])
        bound_rows = len(program.row_lower) + np.searchsorted(form.bounded, housed)
        self._put_limits(bound_rows, program.lower[housed], program.upper[housed])
        if (changed := _changed_rows(old.rows, program.rows)).size:
            self._room -= self._put_rows(changed, program.rows[changed] @ form.spread)
        self.program = program

    def solution(self) -> tuple[Floats, Floats, Floats]:
        """The task's interior-point solution as the program's x, row duals and block duals."""
        task, form, which = self.task, self.form, self._mosek.soltype.itr
        primal, slack = np.zeros((2, len(form.triangles)))
        if matrices := len(form.triangles.sizes):
            task.getbarxslice(which, 0, matrices, len(primal), primal)
            task.getbarsslice(which, 0, matrices, len(slack), slack)
        cone_duals = np.array(task.getaccdotys(which) if len(form.cone_constant) else [])
        return (
            form.spread @ np.concatenate((task.getxx(which), primal)),
            self._row_scale * np.array(task.getyslice(which, 0, len(self.program.row_lower))),
            form.block_duals(slack, cone_duals),
        )

    def _build(self, program: ConicProgram) -> None:
        self.program = program
        self.form = form = LinkingForm(program)
        self.task = task = self._mosek.Task(environment())
        matrix, lower, upper = form.constraints(program)
        task.appendvars(len(form.scalars))
        task.appendbarvars(_int32(form.triangles.sizes))
        task.appendcons(len(lower))
        self._put_bounds(np.arange(len(form.scalars)), program.lower[form.scalars], program.upper[form.scalars])
        self._put_limits(np.arange(len(lower)), lower, upper)
        self._room = _GROWTH * self._put_rows(np.arange(len(lower)), matrix)

        task.putobjsense(self._mosek.objsense.minimize)
        task.putcfix(program.offset)
        scalar, (_, *entries) = self._split(sp.csr_array(program.cost[None, :]) @ form.spread)
        task.putclist(_int32(scalar.indices), scalar.data)
        task.putbarcblocktriplet(*entries)
        if len(form.cone_constant):
            self._put_cones()

    def _put_cones(self) -> None:
        task, count = self.task, len(self.form.cone_constant)
        scalar, (row, *entries) = self._split(self.form.cone_matrix)
        triplets = scalar.tocoo()
        task.appendafes(count)
        task.putafefentrylist(_int64(triplets.row), _int32(triplets.col), triplets.data)
        task.putafebarfblocktriplet(_int64(row), *entries)
        task.putafegslice(0, count, self.form.cone_constant)
        domains = np.full(count // CONE_SIZE, task.appendquadraticconedomain(CONE_SIZE))
        task.appendaccsseq(_int64(domains), count, 0, None)

    def _put_rows(self, rows: Ints, matrix: sp.csr_array) -> int:
        """Replace these constraints' coefficients, and count the entries that went into matrices."""
        task, indices = self.task, _int32(rows)
        scalar, (row, block, i, j, values) = self._split(matrix)
        start = _int64(scalar.indptr)
        task.putarowlist(indices, start[:-1], start[1:], _int32(scalar.indices), scalar.data)
        if not len(self.form.triangles):
            # MOSEK 11 crashes in `putbararowlist` on a task without matrix variables.
            return 0
        first = np.flatnonzero((np.diff(row, prepend=-1) != 0) | (np.diff(block, prepend=-1) != 0))
        stored, sizes = _int64(np.zeros_like(first)), _int32(self.form.triangles.sizes[block[first]])
        task.appendsparsesymmatlist(sizes, _int64(np.diff(first, append=len(row))), i, j, values, stored)
        start = _int64(np.searchsorted(row[first], np.arange(len(rows) + 1)))
        ones = np.ones(len(first))
        task.putbararowlist(indices, start[:-1], start[1:], block[first], _int64(ones), stored, ones)
        return len(values)

    def _split(self, matrix: sp.csr_array) -> tuple[sp.csr_array, tuple[Any, ...]]:
        """The scalar part of rows over the columns, and sorted (row, matrix, i, j, value) for the rest."""
        scalars, triangles = len(self.form.scalars), self.form.triangles
        matrix.sort_indices()
        rest = matrix[:, scalars:].tocoo()
        block, i, j = (_int32(part[rest.col]) for part in (triangles.block, triangles.row, triangles.column))
        return matrix[:, :scalars], (rest.row, block, i, j, np.where(i == j, 1.0, 0.5) * rest.data)

    def _put_bounds(self, scalars: Ints, lower: Floats, upper: Floats) -> None:
        self.task.putvarboundlist(_int32(scalars), self._keys(lower, upper), lower, upper)

    def _put_limits(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self.task.putconboundlist(_int32(rows), self._keys(lower, upper), lower, upper)

    def _keys(self, lower: Floats, upper: Floats) -> list[int]:
        key = self._mosek.boundkey
        by_sides = np.array([key.fr, key.lo, key.up, key.ra])[np.isfinite(lower) + 2 * np.isfinite(upper)]
        return np.where(lower == upper, int(key.fx), by_sides).tolist()


def _scaled_down(program: ConicProgram) -> tuple[ConicProgram, Floats]:
    """The same program, and the power of two by which each row was multiplied."""
    rows = program.rows
    if not np.abs(rows.data).max(initial=0.0) >= _LARGE:
        return program, np.ones(rows.shape[0])
    largest = abs(rows).max(axis=1).toarray().ravel()
    scale = np.where(largest >= _LARGE, np.ldexp(1.0, -np.frexp(largest)[1]), 1.0)
    rows = sp.csr_array(sp.diags_array(scale) @ rows)
    return replace(program, rows=rows, row_lower=scale * program.row_lower, row_upper=scale * program.row_upper), scale


def _same_frame(old: ConicProgram, new: ConicProgram) -> bool:
    """Whether the programs differ at most in their bounds and in the contents of their rows."""
    same_cost = old.offset == new.offset and (old.cost is new.cost or np.array_equal(old.cost, new.cost))
    return old.rows.shape == new.rows.shape and same_cost and _same_blocks(old.blocks, new.blocks)


def _same_blocks(old: Blocks, new: Blocks) -> bool:
    return old is new or (
        np.array_equal(old.sizes, new.sizes)
        and np.array_equal(old.constant, new.constant)
        and not _changed_rows(old.matrix, new.matrix).size
    )


def _changed_rows(old: sp.csr_array, new: sp.csr_array) -> Ints:
    if old is new:
        return np.zeros(0, dtype=np.int64)
    if np.array_equal(old.indptr, new.indptr) and np.array_equal(old.indices, new.indices):
        return np.unique(np.searchsorted(old.indptr, np.flatnonzero(old.data != new.data), side="right") - 1)
    return np.flatnonzero(np.diff((old != new).indptr))


def _int32(values: Any) -> Any:
    return np.ascontiguousarray(values, dtype=np.int32)


def _int64(values: Any) -> Any:
    # MOSEK's wrapper copies, entry by entry, any array whose type code is not that of `long long`.
    return np.ascontiguousarray(values, dtype=np.int64).view(np.longlong)
