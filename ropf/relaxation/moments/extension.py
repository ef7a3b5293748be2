"""Further variables, rows and blocks for a conic program, each in a leaf of its own below the program's stages."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Floats, Ints, offsets
from ropf.conic import Blocks, ConicProgram
from ropf.conic.program import Stages


class Extension:
    """Rows and blocks are dense matrices over the given `columns`. A stage of −1 − k stands for the k-th leaf."""

    def __init__(self, program: ConicProgram) -> None:
        assert program.stages
        self._program, self._stages, self._size = program, program.stages, len(program.cost)
        self._parents: list[int] = []
        self._variables: list[Floats] = []
        self._rows: list[tuple[sp.coo_array, Floats, Floats]] = []
        self._blocks: list[tuple[sp.coo_array, Floats, int]] = []

    def stage_of(self, columns: Ints) -> int:
        """The first stage among these variables of the program."""
        return int(self._stages.of_variable[columns].min())

    def leaf(self, parent: int) -> int:
        self._parents.append(parent)
        return -len(self._parents)

    def variables(self, stage: int, start: Floats, reach: Floats) -> Ints:
        """Free variables, with the promise that none need be larger than its reach."""
        return self._add(stage, start, -np.inf, np.inf, reach)

    def at_least(self, columns: Ints, matrix: Floats, lower: Floats) -> None:
        self._rows.append((_placed(matrix, columns), lower, np.full(len(lower), np.inf)))

    def between(self, stage: int, columns: Ints, matrix: Floats, lower: Floats, upper: Floats) -> None:
        """Narrow ranges. As equalities with a bounded slack, they keep their digits and may depend on each other."""
        middle, half = 0.5 * (lower + upper), 0.5 * (upper - lower)
        slacks = self._add(stage, np.zeros(len(half)), -1.0, 1.0, np.ones(len(half)))
        self._rows.append((_placed(np.hstack((matrix, np.diag(half))), np.append(columns, slacks)), middle, middle))

    def block(self, columns: Ints, matrix: Floats, constant: Floats) -> None:
        self._blocks.append((_placed(matrix, columns), constant, round(len(constant) ** 0.5)))

    def program(self) -> ConicProgram:
        old = self._program
        if not self._variables:
            return old
        stage, start, lower, upper, reach = np.hstack(self._variables)
        rows, row_lower, row_upper = zip((old.rows.tocoo(), old.row_lower, old.row_upper), *self._rows, strict=True)
        blocks, constants, sizes = zip(*self._blocks, strict=True)
        earlier = replace(old.blocks, matrix=self._stacked((old.blocks.matrix.tocoo(),)))
        extended = ConicProgram.of(
            np.append(old.cost, np.zeros(len(start))),
            offset=old.offset,
            lower=np.append(old.lower, lower),
            upper=np.append(old.upper, upper),
            rows=self._stacked(rows),
            row_lower=np.concatenate(row_lower),
            row_upper=np.concatenate(row_upper),
            blocks=Blocks.join([earlier, Blocks.of(sizes, self._stacked(blocks), np.concatenate(constants))]),
            implied_lower=np.append(old.implied_lower, -reach),
            implied_upper=np.append(old.implied_upper, reach),
            start=np.append(old.start, start),
            stages=self._with_leaves(stage.astype(np.int64)),
        )
        return replace(extended, row_error=old.row_error, block_error=old.block_error)

    def _add(self, stage: int, start: Floats, lower: float, upper: float, reach: Floats) -> Ints:
        self._variables.append(np.array(np.broadcast_arrays(stage, start, lower, upper, reach)))
        self._size += len(start)
        return np.arange(self._size - len(start), self._size)

    def _stacked(self, parts: tuple[sp.coo_array, ...]) -> sp.csr_array:
        first = offsets(np.array([part.shape[0] for part in parts]))
        rows = np.concatenate([part.row + k for part, k in zip(parts, first, strict=False)])
        values, columns = np.concatenate([p.data for p in parts]), np.concatenate([p.col for p in parts])
        return sp.csr_array((values, (rows, columns)), shape=(first[-1], self._size))

    def _with_leaves(self, stage: Ints) -> Stages:
        """Each leaf comes just before its parent, which keeps the postorder."""
        old, parents = self._stages, np.array(self._parents, dtype=np.int64)
        count = len(old.parent)
        place = np.argsort(np.argsort(np.append(2 * np.arange(count) + 1, 2 * parents), kind="stable"))
        moved = np.append(place[:count], -1)
        parent = np.empty(len(place), dtype=np.int64)
        parent[place] = moved[np.append(old.parent, parents)]
        return Stages(np.append(moved[old.of_variable], place[np.where(stage < 0, count - 1 - stage, stage)]), parent)


def _placed(matrix: Floats, columns: Ints) -> sp.coo_array:
    row, column = np.nonzero(matrix)
    return sp.coo_array((matrix[row, column], (row, columns[column])), shape=(len(matrix), columns.max() + 1))
