"""Nets in JSON and Excel files."""

import json
import pickle
import sys
import zipfile
from dataclasses import replace

import numpy as np
import openpyxl
import pandapower as pp
import pytest
from pandapower.control import DiscreteTapControl, SplineCharacteristic

from ropf.errors import InputError
from ropf.io import check_write_state, read_case, reading, write_state
from ropf.io.matpower.convert import present_state
from ropf.network import PiecewiseLinear
from tests.nets import TAP, feeder

pytestmark = pytest.mark.filterwarnings("ignore::ropf.errors.CaseWarning")

# Importing this module, which the `planted` fixture writes, would be running a stranger's code.
PLANTED = {"_module": "planted", "_class": "Thing", "_object": "{}"}
PAIRS = [list(pair) for pair in PLANTED.items()]


@pytest.fixture(scope="module")
def net():
    net = feeder(30, tap_side="lv", tap_pos=3, **TAP)
    net.bus["name"] = ["=1+1", "{=A1}", "Genève"]
    net.bus["geo"] = '{"coordinates": [7.7, 48.4], "type": "Point"}'
    pp.create_shunt(net, 2, q_mvar=-1, max_step=3)
    pp.create_pwl_cost(net, pp.create_gen(net, 1, 1, min_p_mw=0, max_p_mw=4), "gen", [[0, 1, 20], [1, 4, 30]])
    DiscreteTapControl(net, 0, 0.99, 1.01)
    SplineCharacteristic(net, [0, 1, 2], [1, 2, 4])
    return net


@pytest.fixture(scope="module")
def folder(net, tmp_path_factory):
    folder = tmp_path_factory.mktemp("nets")
    pp.to_json(net, str(folder / "net.json"))
    pp.to_excel(net, str(folder / "net.xlsx"))
    return folder


@pytest.fixture
def planted(tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    yield
    assert sys.modules.pop("planted", None) is None


def frame(column, cell, **keys):
    table = json.dumps({"columns": [column], "index": [0], "data": [[cell]]})
    return {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": table, "orient": "split"} | keys


def of_net(content):
    return {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": content}


@pytest.mark.parametrize(("suffix", "load"), [(".json", pp.from_json), (".xlsx", pp.from_excel)])
def test_a_file_is_read_as_its_net_and_saved_with_the_new_settings(net, folder, tmp_path, suffix, load):
    network = read_case(folder / f"net{suffix}")
    assert (network.name, network.fingerprint()) == ("net", read_case(net).fingerprint())
    assert network.generators.active_cost[1] == PiecewiseLinear((0, 1, 4), (0, 20, 110))
    state = replace(present_state(network), bank_position=np.array([3]), tap_position=np.array([0]))
    write_state(state, tmp_path / f"better{suffix}")
    saved = load(str(tmp_path / f"better{suffix}"))
    assert (saved.shunt.step[0], saved.trafo.tap_pos[0]) == (3, -3)
    assert saved.controller.object[0].vm_upper_pu == 1.01


def test_names_stay_text_in_a_workbook(net, tmp_path):
    write_state(present_state(read_case(net)), tmp_path / "net.xlsx")
    assert read_case(tmp_path / "net.xlsx").buses.name == ("=1+1", "{=A1}", "Genève")


@pytest.mark.parametrize(
    ("item", "cause"),
    [
        (PLANTED, "planted.Thing.*could run code"),
        (PLANTED | {"_class": "function"}, "could run code"),
        ({"_module": "pandapower.file_io", "_class": "from_pickle", "_object": "x.p"}, "could run code"),
        ({"_module": "pandapower.control.run_control", "_class": "run_control", "_object": "{}"}, "could run code"),
        (frame("object", PLANTED), "planted.Thing"),
        (of_net(json.dumps(PLANTED).replace("_module", "\\u005fmodule")), "planted.Thing"),
        (frame("geo", {"type": "GeoJSON", "iterable": PAIRS}), "outside an object's signature"),
        ({"_module": "numpy", "_class": "array", "_object": [of_net({})]}, "more than plain values"),
        (frame("object", {"_mod\ud800ule": "planted", "_class": "Thing"}), "half a character"),
        (frame("a", 1, _object="/other.json"), "not valid JSON"),
        (frame("a", 1, engine="pyarrow"), "the key 'engine'"),
        (frame("a", 1, dtype={"a": "U999999999"}), "the type 'U999999999'"),
    ],
)
def test_json_that_names_more_than_data_is_refused_before_anything_is_imported(planted, tmp_path, item, cause):
    (tmp_path / "net.json").write_text(json.dumps(of_net({"extra": item})))
    with pytest.raises(InputError, match=cause):
        read_case(tmp_path / "net.json")


@pytest.mark.parametrize("text", [json.dumps(PLANTED), f"[{json.dumps(PLANTED)}, and no more JSON"])
def test_a_cell_that_names_foreign_code_is_refused(planted, folder, tmp_path, text):
    book = openpyxl.load_workbook(folder / "net.xlsx")
    book["controller"]["B2"] = text
    book.save(tmp_path / "net.xlsx")
    with pytest.raises(InputError, match=r"sheet controller, row 2: .*planted\.Thing"):
        read_case(tmp_path / "net.xlsx")


def test_pickles_are_refused_with_the_reason(net, tmp_path):
    (tmp_path / "net.p").write_bytes(pickle.dumps({}))
    with pytest.raises(InputError, match="opening one can run any code"):
        read_case(tmp_path / "net.p")
    with pytest.raises(InputError, match="no pickles"):
        check_write_state(read_case(net), tmp_path / "net.pkl")


def test_a_workbook_cannot_unpack_past_the_limits(folder, tmp_path, monkeypatch):
    book = openpyxl.load_workbook(folder / "net.xlsx")
    book["bus"]["XFD9999"] = 1
    book.save(tmp_path / "sparse.xlsx")
    with pytest.raises(InputError, match="20,000,000 cells"):
        read_case(tmp_path / "sparse.xlsx")
    for name, contents, cause in (
        ("big", bytes(2**21), "unpacks to more than the limit of 1 MiB"),
        ("entities", '<!DOCTYPE a [<!ENTITY b "c">]><a/>'.encode("utf-16"), "XML entities"),
    ):
        with zipfile.ZipFile(tmp_path / f"{name}.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("xl/workbook.xml", contents)
        monkeypatch.setattr(reading, "MAX_FILE_BYTES", 2**20)
        with pytest.raises(InputError, match=cause):
            read_case(tmp_path / f"{name}.xlsx")


@pytest.mark.parametrize(
    ("name", "damage", "cause"),
    [
        ("net.json", lambda data: data[: len(data) // 2], r"line \d+: .* cut off"),
        ("net.json", lambda data: b'{"status": "optimal"}', "not a pandapower net"),
        ("net.json", lambda data: b"[" * 100_000, "nested too deeply"),
        ("net.json", lambda data: data.replace(b"length_km", b"length"), "length_km"),
        ("net.json", lambda data: data.replace(b"[0,1,2],", b"[0,1,9000000000],", 1), "index outside the limits"),
        ("net.xlsx", lambda data: data[:-100], "cut off"),
    ],
)
def test_a_damaged_file_is_an_input_error(folder, tmp_path, name, damage, cause):
    (tmp_path / name).write_bytes(damage((folder / name).read_bytes()))
    with pytest.raises(InputError, match=cause):
        read_case(tmp_path / name)


def test_only_a_net_is_saved_as_one(saved, case_text, tmp_path):
    with pytest.raises(InputError, match="three was not read from a pandapower net"):
        check_write_state(read_case(saved(case_text)), tmp_path / "net.json")
