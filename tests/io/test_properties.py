"""Seeded properties: a written case reads back equal, and a damaged one never crashes the reader."""

import random
import re
from contextlib import suppress

import numpy as np
import pytest
from scipy.io import savemat

from ropf.errors import InputError
from ropf.io import read_case, read_plan
from ropf.io.matpower import CaseTables, read_tables, write_case
from ropf.io.matpower.fields import fields_of

pytestmark = pytest.mark.filterwarnings("ignore::ropf.errors.CaseWarning")

STATEMENTS = """
define_constants;
k = find(mpc.bus(:, PD) > 0 & ~isinf(mpc.bus(:, VMAX)));
if any(k) && size(mpc.gen, 1) >= 2
    mpc.bus(k, [PD, QD]) = mpc.bus(k, PD:QD) ./ (2^2 * ones(numel(k), 2));
else
    mpc.gen(end + 1, :) = max(mpc.gen(1, :), -sqrt(4))';
end
mpc.bus_name{2} = ['a' char(98)]; mpc.extra = struct('a', {cell(1, 2)}, 'b', sparse([1 2], [2 1], 3));
mpc.branch(1, :) = [];
"""
TOKEN = re.compile(r"[\w.]+|\s+|.")


def random_matrix(rng, rows, columns):
    matrix = rng.normal(size=(rows, columns)) * 10.0 ** rng.integers(-30, 30, size=(rows, columns))
    special = rng.choice([0.0, -0.0, 1, -7, 1e16, 5e-324, np.inf, -np.inf, np.nan], size=matrix.shape)
    return np.where(rng.random(matrix.shape) < 0.4, special, matrix)


def random_field(rng, depth):
    kind, (rows, columns) = rng.integers(4 if depth else 2), rng.integers(4, size=2)
    if kind == 0:
        return "".join(rng.choice(list("ab '\"%;]}.\n\r\tä中"), size=rng.integers(8)))
    if kind == 1:
        return random_matrix(rng, rows, columns)
    if kind == 2:
        return {f"field{k}": random_field(rng, depth - 1) for k in range(rows)}
    cells = (random_field(rng, depth - 1) for _ in range(rows * columns))
    return np.fromiter(cells, dtype=object).reshape(rows, columns)


@pytest.mark.parametrize("suffix", [".m", ".mat"])
@pytest.mark.parametrize("seed", range(25))
def test_a_written_case_reads_back_equal(seed, suffix, tmp_path, assert_same_tables):
    rng = np.random.default_rng(seed)
    bus, gen, branch, gencost = (random_matrix(rng, rng.integers(1, 6), rng.integers(13, 28)) for _ in range(4))
    other = {f"extra{k}": random_field(rng, 3) for k in range(4)}
    tables = CaseTables("random", rng.random(), bus, gen, branch, gencost if seed % 2 else None, other)
    write_case(tables, tmp_path / f"1 odd-name{suffix}")
    assert_same_tables(read_tables(tmp_path / f"1 odd-name{suffix}"), tables)


def damaged(rng, pieces, spares):
    pieces = list(pieces)
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(pieces))
        pieces[start : start + rng.randint(0, 2)] = rng.choices(spares, k=rng.randint(0, 2))
    return pieces


@pytest.mark.parametrize("seed", range(4))
def test_damaged_text_gives_a_network_or_an_input_error(seed, case_text, saved):
    rng = random.Random(seed)
    read_case(saved(case_text + STATEMENTS))
    tables, statements = TOKEN.findall(case_text), TOKEN.findall(STATEMENTS)
    spares = sorted({*tables, *statements, "NaN", "1e999", "[]", "{}", "...", "%{\n", "\0"})
    for _ in range(60):
        for pieces in (damaged(rng, tables, spares), [*tables, *damaged(rng, statements, spares)]):
            with suppress(InputError):
                read_case(saved("".join(pieces)))


def test_a_file_cut_short_gives_an_input_error_or_whole_tables(case_text, saved, tables):
    for length in range(0, len(case_text), 2):
        with suppress(InputError):
            cut = read_tables(saved(case_text[:length]))
            np.testing.assert_array_equal(cut.branch, tables.branch)
            assert cut.gencost is None or np.array_equal(cut.gencost, tables.gencost)


@pytest.mark.parametrize("compressed", [False, True])
def test_a_damaged_mat_file_gives_a_network_or_an_input_error(compressed, tables, saved, tmp_path):
    rng = random.Random(0)
    savemat(tmp_path / "whole.mat", {"mpc": fields_of(tables)}, do_compression=compressed)
    whole = (tmp_path / "whole.mat").read_bytes()
    expected = read_case(tmp_path / "whole.mat").fingerprint()
    for _ in range(300):
        data = bytearray(whole)
        data[rng.randrange(120, len(data))] = rng.choice([0, 1, 2, 4, 5, 14, 15, 127, 255])
        with suppress(InputError):
            network = read_case(saved(bytes(data), "damaged.mat"))
            # Only compressed data has a checksum, which shows a changed number.
            assert not compressed or network.fingerprint() == expected


def test_a_damaged_plan_gives_finite_numbers_or_an_input_error(saved):
    rng = random.Random(0)
    for _ in range(400):
        text = "".join(damaged(rng, 'Plan\nbus;p_mw\n1;"1.200,5"\n2;-3e1\n', ';,."\n\t -e9'))
        with suppress(InputError):
            assert np.isfinite(list(read_plan(saved(text, "plan.csv"))[1].values())).all()
