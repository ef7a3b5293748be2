"""Small conic programs: relaxations of each model and variant, and some with known optima."""

from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp

from ropf.chordal import decompose
from ropf.conic import Blocks, ConicProgram, MatrixVariable, make_solver
from ropf.io import read_case
from ropf.problem.domain import fix_controls, root_domains
from ropf.problem.formulation import Formulation
from ropf.problem.posing import pose
from ropf.problem.variants import FixedShunts, GenMoves, MaxMoves, MaxShunts
from ropf.relaxation.model.program import SdpModel

# Two solvers that each stop within 1e-6 of the optimum can differ by twice that.
AGREEMENT = 2e-6

VARIANTS = {
    "plain": [],
    "max_shunts": [MaxShunts(1)],
    "max_moves": [MaxMoves(1, {10: False})],
    "gen_moves": [GenMoves("case")],
    "fixed": [FixedShunts()],
}
every_problem = pytest.mark.parametrize(
    ("model", "variant"), [(model, variant) for model in ("matpower", "paper") for variant in VARIANTS]
)


@cache
def relaxation(model, variant, case="case_ieee30"):
    formulation = Formulation(pose(read_case(case), VARIANTS[variant], model=model))
    layout = formulation.layout
    edges = (np.ones(len(layout.pair_first)), (layout.pair_first, layout.pair_second))
    return SdpModel(formulation, decompose(sp.csr_array(edges, shape=(layout.buses,) * 2)))


def root(model, variant, case="case_ieee30"):
    sdp = relaxation(model, variant, case)
    return sdp.program(root_domains(sdp.formulation)[-1])


def nodes(model, variant):
    """The root, then each child of a branching on the first shunt, and then the root again."""
    sdp = relaxation(model, variant)
    formulation, whole = sdp.formulation, root_domains(sdp.formulation)[-1]
    states = (0, 1) if len(formulation.layout.u) else ()
    children = [fix_controls(formulation, whole, np.array([0]), on) for on in states]
    return [sdp.program(domain) for domain in (whole, *children, whole)]


def native_bound(program):
    solution = make_solver(program).solve()
    assert solution.status == "optimal"
    return solution.bound


def least_eigenvalue(field, size=7):
    """min ⟨C, X⟩ + 3 with tr X = 1 and X ⪰ 0, for a random C on a ring; and its optimum, by LAPACK."""
    rng, i = np.random.default_rng(5), np.arange(size)
    c = np.diag(rng.normal(size=size)).astype(complex if field == "complex" else float)
    c[i, (i + 1) % size] = rng.normal(size=size) + (1j * rng.normal(size=size) if field == "complex" else 0)
    c += c.conj().T
    x = MatrixVariable(decompose(sp.csr_array(np.abs(c))), field)
    lower, upper = x.box(1.0)
    program = ConicProgram.of(
        x.inner(c),
        offset=3.0,
        rows=x.inner(np.eye(size))[None, :],
        row_lower=1.0,
        row_upper=1.0,
        blocks=x.blocks(),
        implied_lower=lower,
        implied_upper=upper,
    )
    return program, np.linalg.eigvalsh(c)[0] + 3.0


def largest_eigenvalue(size, reach=100.0):
    """min t − 2 with t·I − C ⪰ 0, whose block is no matrix of variables; and its optimum, by LAPACK."""
    rng = np.random.default_rng(size)
    c = rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size))
    c += c.conj().T
    packed = [
        pair
        for j in range(size)
        for pair in [(1.0, c[j, j].real), *((0.0, part) for z in c[j + 1 :, j] for part in (z.real, z.imag))]
    ]
    identity, entries = np.array(packed).T
    blocks = Blocks.of([size], identity[:, None], -entries)
    program = ConicProgram.of([1.0], offset=-2.0, blocks=blocks, implied_lower=-reach, implied_upper=reach)
    return program, np.linalg.eigvalsh(c)[-1] - 2.0


def linear():
    """min x + 2y + 3z + 1 with 3 ≤ x + y + z ≤ 9, x ≤ 1 and z = ½, which is at (1, 1½, ½)."""
    rows = {"rows": [[1.0, 1.0, 1.0]], "row_lower": 3.0, "row_upper": 9.0}
    return ConicProgram.of([1.0, 2.0, 3.0], offset=1.0, lower=[0, 0, 0.5], upper=[1, 5, 0.5], **rows), 6.5


KNOWN = {
    "hermitian": least_eigenvalue("complex"),
    "symmetric": least_eigenvalue("real"),
    "one by one": largest_eigenvalue(1),
    "two by two": largest_eigenvalue(2),
    "three by three": largest_eigenvalue(3),
    "linear": linear(),
}
every_known = pytest.mark.parametrize(("program", "optimum"), KNOWN.values(), ids=KNOWN)


def infeasible():
    """A trace of 1 allows no entry off the diagonal above ½, though the box and each row alone do."""
    program, _ = least_eigenvalue("complex")
    lower = program.lower.copy()
    lower[1] = 0.7
    return program.with_bounds(lower, program.upper)
