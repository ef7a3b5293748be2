"""A RAWX file gives the network of the same records in RAW, and is saved cell by cell."""

# Fields read best as keywords.
# ruff: noqa: C408

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks.random_raws import random_tables, raw_text, rawx_text
from benchmarks.raw_readers import stored_state
from ropf import InputError
from ropf.io import check_write_state, write_state
from ropf.network import Bank
from tests.io.psse.raw_files import GRID, grid, read, said
from tests.io.psse.test_dc_lines import COMMUTATED, SOURCED
from tests.io.psse.test_syntax import moved

SMALL = (Path(__file__).parent / "data" / "small.rawx").read_text(encoding="utf-8")


def table(*rows):
    return {"fields": list(rows[0]), "data": [list(row.values()) for row in rows]}


def two_buses(**further):
    """With only the columns that it needs."""
    network = {
        "caseid": {"fields": ["sbase", "rev"], "data": [100.0, 35]},
        "bus": table(dict(ibus=1, name='A "x", b/', baskv=110.0, ide=3), dict(ibus=2, name="Zürich", baskv=110, ide=1)),
        "generator": {"fields": ["ibus", "machid", "pg"], "data": [1, "G", 20.0]},
        "load": table(dict(pl=20.0, ibus=2, ql=None)),
        "acline": table(dict(ibus=1, jbus=2, rpu=0.01, xpu=0.1)),
    }
    return json.dumps({"general": {"version": "35.0"}, "network": network | further}, indent=1, ensure_ascii=False)


@pytest.fixture
def rawx(saved):
    return lambda contents: read(saved(contents, "grid.rawx"))


def test_the_smallest_file_is_read(rawx):
    buses = rawx(SMALL).buses
    assert (buses.number.tolist(), buses.name, buses.base_kv.tolist()) == ([1], ("A",), [110])


@pytest.mark.parametrize("seed", range(6))
def test_it_is_read_and_saved_as_its_raw_twin_is(rawx, network_of, tmp_path, seed):
    twins = rawx(rawx_text(random_tables(seed))), network_of(raw_text(random_tables(seed), 35))
    for network, name in zip(twins, ("out.rawx", "out.raw"), strict=True):
        write_state(moved(network.with_load_scale(1.5)), tmp_path / name)
    for one, other in (twins, (read(tmp_path / "out.rawx"), read(tmp_path / "out.raw"))):
        assert (one.fingerprint(), one.taps, one.warnings) == (other.fingerprint(), other.taps, other.warnings)
        assert (one.buses.name, one.buses.vm.tolist()) == (other.buses.name, other.buses.vm.tolist())
        assert one.generators.set_point.tolist() == other.generators.set_point.tolist()


def test_dc_lines_facts_switches_corrections_and_places_are_those_of_raw(rawx, network_of):
    def row(record, ends):
        parts = zip(record, ("", *ends), strict=True)
        return {name.lower() + end: value for part, end in parts for name, value in part.items()}

    tables = random_tables(0)
    at = {old: bus["ibus"] for old, bus in zip((102, 201, 7, 103), tables["bus"][::-1], strict=False)}
    commutated, sourced = (
        [{name: at[value] if name in ("IP", "IBUS") else value for name, value in part.items()} for part in record]
        for record in (COMMUTATED, SOURCED)
    )
    tables["transformer"][0]["tab1"] = 4
    document = json.loads(rawx_text(tables))
    document["network"] |= {
        "general": {"fields": ["thrshz"], "data": [0.002]},
        "twotermdc": table(dict(rcr=0, rci=0, xci=0) | row(commutated, "ri")),
        "vscdc": table(row(sourced, "12")),
        "facts": table(dict(name="SVC", ibus=at[7], shmx=30.0, vset=1.01)),
        "sysswd": table(dict(ibus=at[7], jbus=at[103], ckt="s", xpu=0.003, rate1=50.0)),
        "impcor": table(*(dict(itable=4, tap=tap, refact=factor, imfact=0) for tap, factor in ((-9, 1), (9, 3)))),
        "sub": table(dict(isub=8, lati=1.0, long=2.0), dict(isub=5, lati=47.0, long=8.0)),
        "subnode": table(dict(isub=5, inode=1, ibus=at[7]), dict(isub=8, inode=1, ibus=at[103])),
        "area": table(dict(iarea=1, arname="WEST")),
    }
    network, plain = rawx(json.dumps(document)), rawx(rawx_text(tables))
    twin = network_of(grid(two_terminal_DC=[COMMUTATED], VSC_DC=[SOURCED]), 35)
    for link, expected in zip(network.links, twin.links, strict=True):
        assert (link.id, link.p, link.loss + link.loss_rate * link.p) == pytest.approx(
            (expected.id, expected.p, expected.loss + expected.loss_rate * expected.p)
        )
    assert (network.generators.qmax[-1], network.generators.set_point[-1]) == (0.3, 1.01)
    switch, first = len(tables["acline"]) + 1, network.branches.has_ratio.argmax()
    assert network.branches.x[network.branches.row == switch].tolist() == [0.003]
    assert network.branches.x[first] == pytest.approx(2 * plain.branches.x[plain.branches.has_ratio.argmax()])
    assert network.buses.y[network.bus_index([at[7], at[103]])].tolist() == [47, 1]
    assert ("area", "WEST") in network.buses.regions[0]
    document["network"]["general"]["data"] = [0.003]
    assert len(rawx(json.dumps(document)).buses) == len(network.buses) - 1


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_only_the_cells_that_change_are_written(rawx, tmp_path, encoding):
    contents, out = two_buses().replace("\n", "\r\n"), tmp_path / "out.rawx"
    network = rawx(contents.encode(encoding))
    assert network.buses.name == ('A "x", b/', "Zürich")
    write_state(stored_state(network), out)
    assert out.read_bytes() == contents.encode(encoding)
    write_state(replace(stored_state(network), pg=np.array([0.215])), out)
    assert out.read_bytes() == contents.replace('"G",\r\n    20.0', '"G",\r\n    21.5').encode(encoding)


@pytest.mark.parametrize(
    "shunts",
    [None, {"fields": [], "data": []}, {"fields": ["IBUS", "BL"], "data": [1, 2.0]}, table(dict(ibus=1, bl=2.0))],
)
def test_the_columns_rows_and_tables_that_a_solution_needs_are_added(rawx, tmp_path, shunts):
    network = rawx(two_buses(**({"fixshunt": shunts} if shunts else {})))
    state = stored_state(replace(network, banks=(Bank(1, (0j, 0.07j), 0, (0, 1)),)))
    write_state(replace(state, vm=np.array([1.03, 1.0]), bank_position=np.array([1])), tmp_path / "out.rawx")
    saved = json.loads((tmp_path / "out.rawx").read_text(encoding="utf-8"))["network"]
    assert saved["generator"] == {"fields": ["ibus", "machid", "pg", "vs"], "data": [1, "G", 20.0, 1.03]}
    assert [row[4:] for row in saved["bus"]["data"]] == [[1.03], [None]]
    assert read(tmp_path / "out.rawx").buses.bs == pytest.approx([network.buses.bs[0], 0.07])


def test_a_table_or_a_column_of_an_unknown_name_is_named(rawx):
    network = rawx(two_buses(load=table(dict(ibus=2, p_mw=3.0, owner=4, note=None)), droop=table(dict(name="D"))))
    assert said(network, "does not know").endswith("names load.p_mw, droop")


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        (two_buses()[:200], r"line \d+: this is not valid JSON, or it is cut off"),
        ('{"bus": []}', "this is JSON, but not a RAWX file"),
        ('{"network": {"bus": 1, "BUS": 2}}', "one object of the JSON has 'BUS' twice"),
        (two_buses(load=[]), "table load needs the lists 'fields' and 'data'"),
        (
            two_buses(load={"fields": ["ibus"], "data": [[2], [2, 5]]}),
            "table load, row 2: this is not a list of up to 1",
        ),
        (two_buses(load={"fields": ["pl", "PL"], "data": []}), "table load has the field pl twice"),
        (
            two_buses(load=table(dict(ibus=2), dict(ibus=9))),
            "table load, row 2: load data: I is 9, and the file has no",
        ),
        (two_buses(load=table(dict(ibus=2, pl="1,5"))), "table load, row 1: load data: PL is '1,5', a text in quotes"),
        (two_buses(load=table(dict(ibus=2, pl=np.nan))), "table load, row 1: load data: PL is 'NaN', not a number"),
        (two_buses(acline=table(dict(ibus=1, jbus=2))), "table acline, row 1: branch data: X is missing"),
        (two_buses(caseid=table(dict(rev=36))), "table caseid, row 1: the file is of version 36"),
    ],
    ids=range(11),
)
def test_a_fault_is_named_with_its_table_and_row(rawx, contents, cause):
    with pytest.raises(InputError, match=rf"grid\.rawx: {cause}"):
        rawx(contents)


def test_raw_and_rawx_are_not_saved_as_each_other(rawx, network_of, tmp_path):
    for network, own, other in ((rawx(SMALL), ".rawx", ".raw"), (network_of(GRID), ".raw", ".rawx")):
        with pytest.raises(InputError, match=f"give the saved file the extension {own}$"):
            check_write_state(network, tmp_path / f"out{other}")


def test_it_is_not_taken_for_a_pandapower_net(saved):
    pytest.importorskip("pandapower")
    with pytest.raises(InputError, match=r"a PSS/E RAWX file; give it the extension \.rawx"):
        read(saved(SMALL, "grid.json"))
