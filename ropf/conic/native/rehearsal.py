"""Calls each kernel of the native solver on a tiny program, to have it compiled."""

from functools import cache

import numpy as np

from ropf.conic.cones import hermitian_kernels
from ropf.conic.cones.batches import Batches
from ropf.conic.cones.hermitian import HermitianCone, HermitianRun
from ropf.conic.native.solver import NativeSolver
from ropf.conic.program import Blocks, ConicProgram, Stages
from ropf.jit.ahead import compile_ahead


def rehearse() -> None:
    """The kernels that a solve needs last come first, so that a solve which has begun can compile the others."""
    batches = Batches(np.array([2]))
    run, zero = HermitianRun(HermitianCone(batches), *batches.runs(1)[0], 0), np.zeros(batches.length)
    run.advance((1.0, 1.0), zero, zero)
    run.recentre((1.0, 1.0), (0.5, 2.0), zero, zero)
    run.correct(1.0, zero, zero)
    run.longest_step(zero, 1.0)
    block, stages = Blocks.of([2], np.eye(4)), Stages(np.zeros(4, dtype=np.int64), np.array([-1]))
    NativeSolver(ConicProgram.of([1.0, 3.0, 2.0, 1.0], lower=-1, upper=1, blocks=block, stages=stages)).solve()


@cache
def rehearse_on_first_run() -> None:
    compile_ahead(rehearse, hermitian_kernels.advance)
