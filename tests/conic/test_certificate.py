"""A certificate holds for any multipliers, in exact arithmetic."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from ropf.conic import Blocks, ConicProgram, certify, make_solver
from tests.conic.dense_forms import PROGRAMS, pack, square, unpack
from tests.conic.foreign.programs import every_known


@every_known
@pytest.mark.parametrize("noise", [1e-14, 1e-8, 1e-2, 1e3])
def test_disturbed_multipliers_never_prove_more_than_the_optimum(program, optimum, noise):
    random, found = np.random.default_rng(0), make_solver(program).solve(tolerance=1e-10)
    for _ in range(10):
        y, z = (v + noise * random.normal(size=len(v)) for v in (found.row_duals, found.block_duals))
        assert optimum - 1e-6 - 1e4 * noise <= certify(program, y, z).bound <= optimum


@pytest.mark.parametrize("make", PROGRAMS.values(), ids=PROGRAMS)
def test_the_reduced_costs_underestimate_a_feasible_point(make):
    (program, point), random = make(0), np.random.default_rng(1)
    for _ in range(20):
        y, z = random.normal(size=program.rows.shape[0]), random.normal(size=len(program.blocks.constant))
        proof = certify(program, y, z)
        linear = proof.constant + proof.reduced_cost @ point
        assert proof.bound <= linear <= program.cost @ point + program.offset


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 1e307, -1e307, 1e160, 1e-320])
@pytest.mark.parametrize("make", PROGRAMS.values(), ids=PROGRAMS)
def test_broken_multipliers_give_a_valid_bound(make, value):
    program, point = make(0)
    y, z = np.full(program.rows.shape[0], value), np.full(len(program.blocks.constant), value)
    assert certify(program, y, z).bound <= program.cost @ point + program.offset


@pytest.mark.parametrize("seed", range(20))
def test_the_allowance_covers_the_rounding_of_sums_that_cancel(seed):
    random = np.random.default_rng(seed)
    rows, y = random.normal(size=(30, 6)) * 10.0 ** random.integers(0, 9, (30, 1)), random.normal(size=30)
    limit, cost = rows @ random.uniform(-1, 1, 6), rows.T @ y
    program = ConicProgram.of(cost, lower=-1, upper=1, rows=rows, row_lower=limit, row_upper=limit)
    exact = np.vectorize(Fraction, otypes=[object])
    truth = exact(y) @ exact(limit) - np.abs(exact(cost) - exact(rows).T @ exact(y)).sum()
    bound = certify(program, y, np.zeros(0)).bound
    assert truth - Fraction(1e-12 * np.abs(rows).sum()) <= Fraction(bound) <= truth


def is_exactly_semidefinite(matrix):
    real = np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])
    rest = np.vectorize(Fraction, otypes=[object])(real)
    while len(rest) and rest[0, 0] > 0:
        rest = rest[1:, 1:] - np.outer(rest[1:, 0], rest[0, 1:]) / rest[0, 0]
    return not rest.any()


@pytest.mark.parametrize("size", [1, 2, 3, 6, 10])
@pytest.mark.parametrize("shift", [0.0, -1e-15, -0.5])
def test_block_multipliers_are_made_semidefinite_in_exact_arithmetic(size, shift):
    column = square(np.random.default_rng(size), size)[:, :1]
    given = column @ column.conj().T + shift * np.eye(size)
    program = ConicProgram.of([0.0], lower=0, upper=1, blocks=Blocks.of([size], np.zeros((size**2, 1))))
    (used,) = unpack(certify(program, np.zeros(0), pack(given)).block_duals, [size])
    assert is_exactly_semidefinite(used)
    assert np.linalg.norm(used - given, 2) <= abs(shift) + 1e-10


def test_an_open_side_of_the_box_matters_only_where_the_reduced_cost_points_to_it():
    none = np.zeros(0)
    assert certify(ConicProgram.of([2.0], lower=3), none, none).bound == pytest.approx(6)
    assert certify(ConicProgram.of([-2.0], lower=3), none, none).bound == -math.inf
    assert certify(ConicProgram.of([-2.0], lower=3, implied_upper=5), none, none).bound == pytest.approx(-10)


def test_the_errors_that_a_program_owns_up_to_come_off_its_bound():
    """min x with 2x ≥ 2 and the block [x − 0.5] ⪰ 0, where the multipliers share the cost."""
    program = ConicProgram.of([1.0], lower=-5, upper=5, rows=[[2.0]], row_lower=2, blocks=Blocks.of([1], [[1.0]], -0.5))
    duals = np.array([0.25]), np.array([0.5])
    blurred = replace(program, row_error=np.array([0.4]), block_error=np.array([0.1]))
    assert [certify(each, *duals).bound for each in (program, blurred)] == pytest.approx([0.75, 0.6])


@pytest.mark.parametrize("block", [[1.0, 0.0, 0.0, 0.0], [1e6, 1e-3, 0.0, 1e-12], [1e-20, 0.0, 0.0, 1e-20]])
def test_a_semidefinite_block_with_a_tiny_diagonal_entry_is_kept_as_it_is(block):
    program = ConicProgram.of([0.0], lower=0, upper=1, blocks=Blocks.of([2], np.zeros((4, 1))))
    assert certify(program, np.zeros(0), np.array(block)).block_duals == pytest.approx(block, rel=1e-13, abs=1e-100)
