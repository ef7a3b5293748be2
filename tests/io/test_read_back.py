import os
from dataclasses import replace

import numpy as np
import pytest

from ropf import InputError, read_case
from ropf.io import write_state
from ropf.io.formats import package
from ropf.io.matpower.convert import present_state
from tests.io.psse.raw_files import grid, read, text

pytestmark = pytest.mark.filterwarnings("ignore::ropf.CaseWarning")

CONVERTER = {"DCSET": 100.0, "MAXQ": 30.0, "MINQ": -30.0, "SMAX": 80.0}
LINK = [
    {"NAME": "HVDC", "RDC": 1.0},
    CONVERTER | {"IBUS": 102, "TYPE": 1},
    CONVERTER | {"IBUS": 201, "TYPE": 2, "DCSET": 20.0},
]


@pytest.fixture
def state(saved):
    case = grid(VSC_DC=[LINK], generator=[{"I": 202, "QG": 1.0, "QT": 5.0, "QB": -5.0}])
    stored = present_state(read(saved(text(case), "grid.raw")))
    return replace(stored, vm=stored.vm + 0.01, tap_position=stored.tap_position - 1, bank_position=np.array([0]))


def erring(monkeypatch, name, slip):
    """Makes a format's writer save another state than it is given."""
    write = package(name).write
    monkeypatch.setattr(package(name), "write", lambda state, path: write(replace(state, **slip(state)), path))


def bump(values, index, step=0.001):
    return values + step * (np.arange(len(values)) == index)


SLIPS = {
    r"voltage of bus 102 is 1\.021 p\.u\. instead of 1\.02 p\.u\.": lambda s: {"vm": bump(s.vm, 1)},
    "angle of bus 7 is -4.94": lambda s: {"va": bump(s.va, 3)},
    "output of unit 103:g1 is 40.1 MW instead of 40 MW": lambda s: {"pg": bump(s.pg, 1)},
    "set point of unit 101:1 is 1.031": lambda s: {"vm": bump(s.vm, 0)},
    "ratio of branch 102-101:1": lambda s: {"tap_position": s.tap_position + np.array([1, 0])},
    "shunt at bus 201": lambda s: {"bank_position": s.bank_position + 1},
    "load at bus 7": lambda s: {"network": s.network.with_load_scale(1.001)},
    "power of DC line HVDC": lambda s: {"link_power": s.link_power * 1.01},
}


@pytest.mark.parametrize(("name", "suffix"), [("psse", ".raw"), ("matpower", ".m"), ("matpower", ".mat")])
def test_whatever_a_writer_gets_wrong_is_named_and_the_old_file_stays(state, tmp_path, monkeypatch, name, suffix):
    path = tmp_path / f"out{suffix}"
    write_state(state, path)
    before = path.read_bytes(), sorted(os.listdir(tmp_path))
    for cause, slip in SLIPS.items():
        with monkeypatch.context() as patch:
            erring(patch, name, slip)
            with pytest.raises(InputError, match=f"out{suffix} is left as it was.*{cause}"):
                write_state(state, path)
        assert (path.read_bytes(), sorted(os.listdir(tmp_path))) == before


def test_the_reactive_power_of_a_unit_that_does_not_regulate_counts(state, tmp_path, monkeypatch):
    erring(monkeypatch, "psse", lambda s: {"qg": bump(s.qg, 2)})
    with pytest.raises(InputError, match=r"reactive output of unit 202:1 is 1\.1 MVAr instead of 1 MVAr"):
        write_state(state, tmp_path / "out.raw")
    assert not (tmp_path / "out.raw").exists()


def test_a_set_point_that_is_not_listed_must_stay(state, tmp_path, monkeypatch):
    erring(monkeypatch, "psse", lambda s: {"new_set_points": None})
    with pytest.raises(InputError, match=r"set point of unit HVDC .* \(and 1 more\)$"):
        write_state(replace(state, new_set_points={0: state.vm[0]}), tmp_path / "out.raw")


def test_a_file_that_cannot_be_read_is_not_saved(state, tmp_path, monkeypatch):
    monkeypatch.setattr(package("psse"), "write", lambda state, path: package("writing").write_atomically(path, "0\n"))
    with pytest.raises(InputError, match="it cannot be read: line 1"):
        write_state(state, tmp_path / "out.raw")


def test_a_lost_element_is_named(state, tmp_path, monkeypatch):
    case = grid(VSC_DC=[LINK])
    case["branch"][0]["STAT"] = 0
    monkeypatch.setattr(package("psse"), "write", lambda _, path: package("writing").write_atomically(path, text(case)))
    with pytest.raises(InputError, match=r"it lacks generator 202:1; it lacks branch 102-103:1$"):
        write_state(state, tmp_path / "out.raw")


@pytest.mark.skipif(not os.path.exists("/dev/stdout"), reason="needs /dev/stdout")
def test_standard_output_gets_only_a_file_that_holds_the_solution(state, capfd, monkeypatch):
    write_state(state, "/dev/stdout")
    assert capfd.readouterr().out.startswith("function mpc = stdout")
    erring(monkeypatch, "matpower", lambda s: {"pg": s.pg + 0.1})
    with pytest.raises(InputError, match="output of unit"):
        write_state(state, "/dev/stdout")
    assert capfd.readouterr().out == ""


def pandapower_file(path):
    pytest.importorskip("pandapower").to_json(pytest.importorskip("pandapower.networks").case9(), str(path))


def powsybl_file(path):
    pytest.importorskip("pypowsybl").network.create_ieee9().save(str(path), format="XIIDM")


@pytest.mark.parametrize(
    ("name", "file", "make"), [("pandapower", "a.json", pandapower_file), ("powsybl", "a.xiidm", powsybl_file)]
)
def test_the_other_formats_are_guarded_too(tmp_path, monkeypatch, name, file, make):
    make(tmp_path / file)
    before, state = (tmp_path / file).read_bytes(), present_state(read_case(tmp_path / file))
    state = replace(state, vm=state.vm + 0.002)
    erring(monkeypatch, name, lambda s: {"vm": bump(s.vm, s.network.generators.bus[1]), "pg": bump(s.pg, 1)})
    with pytest.raises(InputError, match=r"the set point of unit .*; the output of unit"):
        write_state(state, tmp_path / file)
    assert (tmp_path / file).read_bytes() == before
