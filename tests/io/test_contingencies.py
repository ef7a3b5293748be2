import json
import pickle

import pytest

import ropf
from ropf.io.contingencies import as_rows, builder, read_contingencies
from tests.flow.contract import rich_grid
from tests.io.psse import raw_files

RAW = {"line": "102-7:1", "windings": ["7-201-202:t:w1", "7-201-202:t:w2", "7-201-202:t:w3"]}


@pytest.fixture
def read(tmp_path):
    """Each outage's elements by their names, and the warnings."""

    def run(network, name, text):
        (tmp_path / name).write_text(text, encoding="utf-8")
        found = read_contingencies(tmp_path / name, network)
        return named(found, network), " | ".join(found.warnings)

    return run


@pytest.fixture
def raw(tmp_path):
    tied = {"bus": [{"I": 8, "BASKV": 230.0}], "branch": [{"I": 103, "J": 8}]}
    (tmp_path / "grid.raw").write_text(raw_files.text(raw_files.grid(**tied)), encoding="utf-8")
    return raw_files.read(tmp_path / "grid.raw")


@pytest.fixture(scope="module")
def benelux(tmp_path_factory):
    pytest.importorskip("pypowsybl")
    from tests.io.powsybl import models

    grid = models.benelux()
    return grid, models.read(models.save(grid, tmp_path_factory.mktemp("grid") / "grid.xiidm"))


def named(contingencies, network):
    found = {}
    for row in as_rows(contingencies, network):
        found.setdefault(row["name"], []).append(row["at"])
    return found


def test_n_1_has_every_branch_and_unit_and_a_transformer_fails_whole(raw):
    found = read_contingencies("n-1", raw)
    assert named(found, raw) == {
        **{f"branch {name}": [name] for name in ("102-103:1", "102-7:1", "103-7:1", "102-101:1")},
        "branch 7-201-202:t": RAW["windings"],
        **{f"gen {name}": [name] for name in ("101:1", "103:g1")},
    }
    assert read_contingencies("branches", raw) == found[:5]
    assert pickle.loads(pickle.dumps(found)).warnings == ("a branch between fused buses has no outage: branch 103-8:1",)


def test_rows_of_one_name_fail_together(read):
    text = "name,kind,at\nA,branch,3\nB,gen,2\nA,Branch,5\nB,shunt,9\nC,link,1\n"
    assert read(rich_grid(0), "list.csv", text) == ({"A": [3, 5], "B": [2, 9], "C": [1]}, "")
    rows = as_rows(found := read_contingencies("n-1", rich_grid(0)), rich_grid(0))
    assert read_contingencies(json.loads(json.dumps(rows)), rich_grid(0)) == found


def test_names_that_look_the_same_are_one_outage_and_those_that_nearly_do_are_told(read):
    found, said = read(rich_grid(0), "list.csv", "name,kind,at\nSüd 1,gen,1\nSu\u0308d\xa01,gen,2\nSÜD 1,gen,3")
    assert found == {"Süd 1": [1, 2], "SÜD 1": [3]} and said.endswith("separate outages: name SÜD 1 and Süd 1")


@pytest.mark.parametrize(
    ("event", "elements"),
    [
        ("OPEN BRANCH FROM BUS 102 TO BUS 7 CIRCUIT 1", [RAW["line"]]),
        ("trip line from bus 7 to bus 102 / the other way round", [RAW["line"]]),
        ("DISCONNECT BRANCH FROM BUS 202 TO BUS 7 TO BUS 201 CKT 'T '", RAW["windings"]),
        ("OPEN THREEWINDING AT BUS 201 TO BUS 7 TO BUS 202 CKT t", RAW["windings"][1:2]),
        ("REMOVE MACHINE G1 FROM BUS 103", ["103:g1"]),
        ("REMOVE SWSHUNT FROM BUS 201", [201]),
        ("DISCONNECT BUS 201", [RAW["windings"][1], 201]),
    ],
)
def test_a_con_file_names_what_psse_names(read, raw, event, elements):
    text = f"/PSS(R)E 35\nCOM made by hand\nCONTINGENCY 'ST JOHN'S 1'\n {event}\nEND\nEND\n"
    assert read(raw, "list.con", text) == read(raw, "list.txt", text) == ({"ST JOHN'S 1": elements}, "")


def test_what_is_out_of_service_and_a_repeated_name_are_told(read, raw):
    events = ("REMOVE UNIT g2 FROM BUS 103", "REMOVE UNIT 1 FROM BUS 101", "OPEN LINE FROM BUS 102 TO BUS 7")
    found, said = read(raw, "list.con", "".join(f"CONTINGENCY A\n{event}\nEND\n" for event in events))
    assert found == {"A#2": ["101:1"], "A#3": [RAW["line"]]}
    assert "gen 103:g2 (line 2)" in said and "left out: outage A (line 1)" in said and "numbered: name A" in said


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("OPEN LINE FROM BUS 102 TO BUS 7 CKT 9\nEND", "line 2: grid has no branch 102-7:9"),
        ("OPEN LINE FROM BUS 103 TO BUS 8\nEND", "line 2: branch 103-8:1 has no impedance"),
        ("DISCONNECT BUS 8\nEND", "line 2: bus 8 is fused"),
        ("OPEN LINE FROM BUS 'NORTH 230' TO BUS 7\nEND", "line 2: buses must be given by their numbers"),
        ("REMOVE LOAD 1 FROM BUS 7\nREMOVE UNIT 3 FROM BUS 7\nEND", "line 2: 'REMOVE LOAD.*\n  line 3: .* no gen 7:3"),
        ("REMOVE UNIT 1 FROM BUS 101 DISPATCH\nEND", "line 2: .* is not supported"),
        ("REMOVE SWSHUNT 2 FROM BUS 201\nEND", "line 2: bus 201 has no switched shunt 2"),
        ("REMOVE UNIT 1 FROM BUS 101", "line 1: the contingency has no END"),
        ("CONTINGENCY B\nEND", "line 2: the contingency of line 1 has no END"),
        ("END\nSINGLE BRANCH IN SUBSYSTEM ALL", "line 3: .* is not supported outside"),
        ("END", "no outage in the list has an element in service"),
    ],
)
def test_a_fault_in_a_con_file_has_its_line(read, raw, text, message):
    with pytest.raises(ropf.InputError, match=f"list.con: {message}"):
        read(raw, "list.con", f"CONTINGENCY A\n{text}\n")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.csv", "name,kind,at\nA,branch,1\nB,gen,77", "line 3: case9 has no gen 77"),
        ("a.csv", "name,kind,at\nA,load,1", "line 2: kind is 'load', which is not branch"),
        ("a.csv", "name,kind,at\nA,shunt,1", "line 2: case9 has no shunt 1"),
        ("a.csv", "name,kind,at", "there is no outage"),
        ("a.con", "END", "the case is not one"),
        ("a.m", "t = [\n1 0 3 1 11 1 0\n2 0 3 1 6 2 0.5\n];", "line 3: this change is not supported"),
        ("a.m", "t = [1 0 3 1 11 1 0; 2 0 2 4 8 1 0];", "row 2 of the table: case9 has no gen 4"),
        ("a.m", "t = [1 0 3 0 11 1 0];", "line 1: the row is 0"),
        ("a.m", "t = [1 2];", "one matrix with 7 columns"),
        ("a.json", '{"contingencies": [\n}', "line 2: this is not JSON"),
        ("a.json", '[{"id": "A", "elements": [\n{"id": "1", "type": "LINE"}]}]', "line 2: case9 has no branch 1"),
        ("a.json", '[{"id": "A", "elements": [\n\n{"id": "L", "type": "LOAD"}]}]', "line 3: L is of the type LOAD"),
        ("a.json", '{"type": "lineCriterion"}', "line 1: a list of the type 'lineCriterion' is not supported"),
        ("a.json", '[{"id": "A", "id": "B"}]', "a key twice"),
        ("a.json", "[" * 5000, "nested too deeply"),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_in_any_other_list_has_its_place(read, name, text, message):
    with pytest.raises(ropf.InputError, match=message):
        read(ropf.read_case("case9"), name, text)


def test_a_contab_counts_the_rows_that_are_out_of_service_too():
    network = ropf.read_case("case_ACTIVSg2000")
    found = read_contingencies("contab_ACTIVSg2000", network)
    idle = (network.tables.gen[:, 7] <= 0).sum()
    assert len(found) == 3734 - idle and f"and {idle - 8} more" in found.warnings[1]
    assert named(found, network)["3733"] == [542]


def test_powsybl_lists_name_whole_transformers_and_tie_lines(read, benelux):
    grid, network = benelux
    tie, three = grid.get_tie_lines().iloc[0], grid.get_3_windings_transformers().index[0]
    unit, shunt = grid.get_generators().index[0], grid.get_shunt_compensators().index[0]
    elements = [{"id": tie.name, "type": "TIE_LINE"}, {"id": three, "type": "THREE_WINDINGS_TRANSFORMER"}]
    both = [{"type": "ID_BASED", "identifier": name} for name in (unit, shunt)]
    lists = [
        {"type": "default", "contingencies": [{"id": "A", "elements": elements}]},
        {"type": "identifier", "identifiers": [{"type": "LIST", "contingencyId": "B", "identifierList": both}]},
    ]
    found, _ = read(network, "list.json", json.dumps({"type": "list", "contingencyLists": lists}))
    halves = {tie.boundary_line1_id, tie.boundary_line2_id}
    assert set(found["A"]) == halves | {f"{three} (winding {k})" for k in (1, 2, 3)}
    assert found["B"] == [unit, shunt]


def test_a_list_beyond_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(builder, "MOST_OUTAGES", 2)
    with pytest.raises(ropf.InputError, match="line 4: the list has more than the limit of 2 outages"):
        read(rich_grid(0), "list.csv", "name,kind,at\nA,gen,1\nB,gen,2\nC,gen,3")
