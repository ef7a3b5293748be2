"""Max-cut, solved exactly with `ropf.chordal`, `ropf.conic` and `ropf.bnb`.

With sides s in {−1, 1}ⁿ and the Laplacian L, a cut weighs sᵀ L s / 4. The relaxation replaces s sᵀ by X ⪰ 0
with a unit diagonal. A node puts some vertices on a side: X[0, v] is 1 with vertex 0, and −1 against it.
"""

import numpy as np
import scipy.sparse as sp

from ropf.bnb import Evaluation, Search, Solution
from ropf.chordal import complete, decompose
from ropf.conic import ConicProgram, MatrixVariable, make_solver


def max_cut(weights, time_limit=60.0):
    """The heaviest cut of a symmetric matrix of whole numbers. The objective is minus its weight."""
    size = len(weights)
    laplacian = np.diag(weights.sum(axis=1)) - weights
    pattern = weights != 0
    pattern[0] = True
    tree = decompose(pattern)
    matrix = MatrixVariable(tree, "real")
    vertices = np.arange(size)
    diagonal, with_first = matrix.real_part(vertices, vertices), matrix.real_part(0 * vertices, vertices)
    lower, upper = matrix.box(1.0)
    root = ConicProgram.of(
        matrix.inner(-laplacian / 4),
        rows=sp.eye_array(matrix.count, format="csr")[diagonal],
        row_lower=1.0,
        row_upper=1.0,
        blocks=matrix.blocks(),
        implied_lower=lower,
        implied_upper=upper,
        stages=matrix.stages(),
    )
    solver, random = make_solver(root), np.random.default_rng(0)

    def solution(sides):
        return Solution(-float(sides @ laplacian @ sides) / 4, sides)

    def oracle(sides, request):
        """A node has a side for each vertex, or 0 where that is open."""
        if sides.all():
            return Evaluation(solution(sides).objective, solution=solution(sides))
        # Fixing X[0, v] at ±1 exactly would leave the program no interior.
        low, high = root.lower.copy(), root.upper.copy()
        low[with_first[sides > 0]], high[with_first[sides < 0]] = 1 - 1e-4, -1 + 1e-4
        solver.update(root.with_bounds(low, high))
        found = solver.solve(cutoff=request.cutoff, time_limit=request.time_limit)
        # Cuts weigh whole numbers, and the bound is certified, so it can be rounded up.
        return Evaluation(float(np.ceil(found.bound)), info=found.x)

    def branch(sides, evaluation, cutoff):
        leaning = evaluation.info[with_first]
        vertex = np.where(sides == 0, np.abs(leaning), np.inf).argmin()
        return [np.where(vertices == vertex, side, sides) for side in (1, -1)]

    def round_by_hyperplanes(sides, evaluation):
        values, vectors = np.linalg.eigh(complete(tree, matrix.value(evaluation.info)))
        for normal in random.normal(size=(10, size)):
            yield solution(np.where(vectors @ (np.sqrt(np.abs(values)) * normal) > 0, 1, -1))

    search = Search([np.where(vertices == 0, 1, 0)], oracle, branch, heuristic=round_by_hyperplanes)
    return search.run(time_limit=time_limit)


def random_graph(size, seed):
    random = np.random.default_rng(seed)
    upper = np.triu(random.integers(1, 10, (size, size)) * (random.random((size, size)) < 0.35), 1)
    return upper + upper.T


if __name__ == "__main__":
    outcome = max_cut(random_graph(14, seed=0))
    print(f"cut {-outcome.solution.objective:g}, at most {-outcome.bound:g}, {outcome.nodes} nodes")
    print("one side:", *np.flatnonzero(outcome.solution.value > 0))
