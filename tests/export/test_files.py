import sys

import clarabel
import mosek
import numpy as np
import pytest
import scipy.sparse as sp
import sdpap

from ropf.errors import InputError
from ropf.export import FORMATS, check_format, write_minlp, write_relaxation
from ropf.io import read_case
from ropf.problem.posing import pose
from tests.conic.foreign import programs
from tests.conic.foreign.programs import AGREEMENT, native_bound
from tests.conic.foreign.stand_in import INTERIOR, run_clarabel, solve_task

every_format = pytest.mark.parametrize("suffix", [".task", ".ptf", ".cbf", ".dat-s"])


def sdpa_optimum(path):
    """SDPA's reader gives: maximise b·y with c − Aᵀy in a cone, whose matrices are stored in full."""
    a, b, c, cone, _ = sdpap.importsdpa(str(path))
    entries, factors, start = list(range(cone.l)), [1.0] * cone.l, cone.l
    for size in cone.s:
        triangle = [(i, j) for i in range(size) for j in range(i + 1)]
        entries += [start + i * size + j for i, j in triangle]
        factors += [1.0 if i == j else np.sqrt(2) for i, j in triangle]
        start += size**2
    pick = sp.csr_array((factors, (range(len(entries)), entries)), shape=(len(entries), start))
    cones = [clarabel.NonnegativeConeT(cone.l), *map(clarabel.PSDTriangleConeT, cone.s)]
    result, scale = run_clarabel(-b.toarray().ravel(), -pick @ a.T, pick @ c.toarray().ravel(), cones)
    return scale * result.obj_val


def optimum_of(path):
    """SDPA or MOSEK reads the file, and Clarabel solves what they found in it."""
    if path.suffix == ".dat-s":
        return sdpa_optimum(path)
    with mosek.Task() as task:
        task.readdata(str(path))
        solve_task(task)
        return task.getprimalobj(INTERIOR)


@every_format
@pytest.mark.parametrize(
    ("model", "variant", "case"), [("matpower", "plain", "case9"), ("paper", "max_shunts", "case14")]
)
def test_a_foreign_reader_finds_the_native_bound(tmp_path, suffix, model, variant, case):
    program, path = programs.root(model, variant, case), tmp_path / f"relaxation{suffix}"
    write_relaxation(program, path)
    assert optimum_of(path) == pytest.approx(native_bound(program), rel=AGREEMENT)
    assert list(tmp_path.iterdir()) == [path]


@every_format
@programs.every_known
def test_a_foreign_reader_finds_a_known_optimum_with_its_constant(tmp_path, suffix, program, optimum):
    write_relaxation(program, path := tmp_path / f"program{suffix}")
    assert optimum_of(path) == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("name", ["case.mps", "case", "case.cbf.gz"])
def test_an_unknown_extension_is_refused_with_the_known_ones(tmp_path, name):
    with pytest.raises(InputError, match=r"one of \.task, \.ptf, \.cbf, \.dat-s, \.nl"):
        check_format(tmp_path / name)


def test_only_the_formats_that_need_an_extra_ask_for_it(tmp_path, monkeypatch):
    for package in ("mosek", "pyomo"):
        monkeypatch.setitem(sys.modules, package, None)
    for suffix, extra in ((".task", "mosek"), (".ptf", "mosek"), (".nl", "pyomo")):
        with pytest.raises(InputError, match=f"its '{extra}' extra"):
            check_format(tmp_path / f"out{suffix}")
    for suffix in (".cbf", ".dat-s"):
        write_relaxation(programs.KNOWN["hermitian"][0], tmp_path / f"out{suffix}")


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_missing_folder_is_found_before_any_work(tmp_path, suffix):
    with pytest.raises(InputError, match="does not exist"):
        check_format(tmp_path / "missing" / f"out{suffix}")


def test_each_writer_refuses_the_others_formats(tmp_path):
    with pytest.raises(InputError, match="cannot write the relaxation"):
        write_relaxation(programs.KNOWN["linear"][0], tmp_path / "out.nl")
    with pytest.raises(InputError, match="cannot write the minlp"):
        write_minlp(pose(read_case("case9")), tmp_path / "out.cbf")
    assert not list(tmp_path.iterdir())
