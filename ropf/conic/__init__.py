"""Sparse Hermitian and real semidefinite programs, with certified bounds."""

from ropf.conic.backends import make_solver
from ropf.conic.certificate import Certificate, certify
from ropf.conic.matrix_variable import MatrixVariable
from ropf.conic.program import Blocks, ConicProgram
from ropf.conic.solution import ConicSolution, Solver

__all__ = [
    "Blocks",
    "Certificate",
    "ConicProgram",
    "ConicSolution",
    "MatrixVariable",
    "Solver",
    "certify",
    "make_solver",
]
