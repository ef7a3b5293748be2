"""MAT-files, with SciPy as the other party."""

import numpy as np
import pytest
from scipy import sparse
from scipy.io import loadmat, savemat

from ropf.errors import CaseWarning, InputError
from ropf.io import read_case
from ropf.io.matpower import matfile, read_tables, write_case


@pytest.fixture
def fields(tables):
    return {"baseMVA": 100, "bus": tables.bus, "gen": tables.gen, "branch": tables.branch}


@pytest.mark.parametrize("compressed", [False, True])
def test_a_struct_of_any_name_is_read(tables, fields, tmp_path, assert_same_tables, compressed):
    grid = fields | {"version": "2", "gencost": tables.gencost, **tables.other}
    savemat(tmp_path / "a.mat", {"note": "text", "grid": grid}, do_compression=compressed)
    assert_same_tables(read_tables(tmp_path / "a.mat"), tables)


def test_separate_matrices_are_read(fields, tmp_path):
    savemat(tmp_path / "a.mat", fields)
    assert read_case(tmp_path / "a.mat").buses.number.tolist() == [10, 7, 30]


def test_names_in_a_character_matrix_are_read(fields, tmp_path):
    savemat(tmp_path / "a.mat", {"mpc": fields | {"bus_name": np.array(["north", "mid", "süd"])}})
    assert read_case(tmp_path / "a.mat").buses.name == ("north", "mid", "süd")


def test_sparse_constraints_and_other_arrays_are_named(fields, tmp_path):
    extra = {"A": sparse.csc_array([[0, 0, 5.0], [7, 0, 0]]), "profile": np.ones((2, 2, 2))}
    savemat(tmp_path / "a.mat", {"mpc": fields | extra})
    with pytest.warns(CaseWarning):
        network = read_case(tmp_path / "a.mat")
    assert [warning.rpartition(" ")[2] for warning in network.warnings] == ["A", "profile"]
    triplets = [network.tables.other["A"][part].ravel().tolist() for part in "ijs"]
    assert triplets == [[2, 1], [1, 3], [7, 5]]


def test_scipy_reads_a_written_file(tables, tmp_path):
    write_case(tables, tmp_path / "a.MAT")
    mpc = loadmat(tmp_path / "a.MAT", simplify_cells=True)["mpc"]
    np.testing.assert_array_equal(mpc["branch"], tables.branch)
    assert (mpc["version"], mpc["bus_name"][0]) == ("2", "Genève")


@pytest.mark.parametrize("contents", [b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM", b"# Created by Octave"])
def test_other_versions_are_refused_with_the_remedy(saved, contents):
    with pytest.raises(InputError, match="-v7"):
        read_case(saved(contents, "a.mat"))


def test_the_size_limit_counts_unpacked_bytes(fields, tmp_path, monkeypatch):
    savemat(tmp_path / "a.mat", fields | {"padding": np.zeros(2**18)}, do_compression=True)
    monkeypatch.setattr(matfile, "MAX_FILE_BYTES", 2**20)
    with pytest.raises(InputError, match="unpacked, it is larger than the limit of 1 MiB"):
        read_case(tmp_path / "a.mat")
