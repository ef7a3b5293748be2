"""However a file is spelled, it gives the same network or an error with its line."""

# Fields read best as keywords.
# ruff: noqa: C408

import random
import re
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.raw_readers import stored_state
from ropf import InputError
from ropf.io import write_state
from ropf.io.psse.fields import replace_fields, split_lines
from tests.io.psse.raw_files import GRID, grid, said, text
from tests.io.psse.test_dc_lines import COMMUTATED, SOURCED

TEXT = text(GRID)
_SEPARATOR = r"(?<!Zürich), "
SPELLINGS = {
    "utf-8 with a mark": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.encode("utf-16"),
    "utf-16, big-endian without a mark": lambda t: t.encode("utf-16-be"),
    "utf-32": lambda t: t.encode("utf-32"),
    "code page": lambda t: t.encode("cp1252").replace(b"title", b"t\x81tle"),
    "dos": lambda t: t.replace("\n", "\r\n") + "\x1a",
    "old mac": lambda t: t.replace("\n", "\r"),
    "doubled returns": lambda t: t.replace("\n", "\r\r\n"),
    "bare commas": lambda t: re.sub(_SEPARATOR, ",", t),
    "blanks": lambda t: re.sub(_SEPARATOR, "   ", t),
    "tabs": lambda t: re.sub(_SEPARATOR, "\t", t),
    "blanks around commas": lambda t: re.sub(_SEPARATOR, " ,\t", t),
    "lower case": str.lower,
    "upper case": str.upper,
    "double quotes": lambda t: re.sub(r"'(?!s)", '"', t),
    "exponents": lambda t: t.replace("0.08,", "8.0D-2,").replace(" 60.0,", " +.6E2,"),
    "comments": lambda t: re.sub(r"(\d)\n", r"\1/ 1, 'a\n", t).replace("DATA\n", "DATA\n@! I, 'NAME\n\n,,,\n"),
    "bare ends": lambda t: re.sub(" / END.*", "", t).removesuffix("\nQ\n"),
    "early Q": lambda t: t.partition("0 / END OF SWITCHED")[0] + "Q\nnotes that don't count\n'",
    "metered end": lambda t: t.replace("102, 103,", "102, -103,"),
    "short lines": lambda t: t.replace(", 0, 0, 0, 0, 1, 1, 0\n", "\n").replace(", 1.0, 0, 0, 100.0, 0, 1.0", ",,,,,,"),
}


def moved(network):
    state = stored_state(network)
    return replace(state, vm=state.vm + 0.01, qg=state.qg - 0.1, tap_position=0 * state.tap_position)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_another_spelling_is_read_and_saved_alike(network_of, tmp_path, spelling):
    plain, contents, out = network_of(TEXT), SPELLINGS[spelling](TEXT), tmp_path / "out.raw"
    assert contents != TEXT
    network = network_of(contents)
    assert (network.fingerprint(), network.taps) == (plain.fingerprint(), plain.taps)
    assert [name.lower() for name in network.buses.name[:2]] == ["zürich, a/b", "st john's"]

    write_state(stored_state(network), out)
    assert out.read_bytes() == (tmp_path / "grid.raw").read_bytes()
    write_state(moved(network), out)
    again = network_of(out.read_bytes())
    assert again.buses.vm == pytest.approx(plain.buses.vm + 0.01)
    assert again.generators.qg == pytest.approx([0.02, -0.01])
    assert again.branches.tap[3:6].tolist() == [0.9, 0.98, 0.95]
    assert again.buses.name == network.buses.name


@pytest.mark.parametrize("version", [29, 30, 31, 32, 34, 35])
def test_every_version_gives_the_same_network(network_of, version):
    case = grid(
        two_terminal_DC=[COMMUTATED], VSC_DC=[SOURCED], FACTS_device=[dict(NAME="SVC", I=7, SHMX=30.0, VSET=1.01)]
    )
    expected, network = network_of(case), network_of(case, version)
    assert (network.fingerprint(), network.taps) == (expected.fingerprint(), expected.taps)
    assert (len(network.links), len(network.generators), len(network.banks)) == (2, 3, 1)
    assert network.buses.va.tolist() == expected.buses.va.tolist()


@pytest.mark.parametrize(
    ("version", "header", "warned"), [(30, "0 100.0 / PSS(tm)E-30 RAW", 0), (30, "0, 100.0", 1), (33, ",,", 1)]
)
def test_a_version_that_the_header_lacks_is_found(network_of, version, header, warned):
    network = network_of(header + "\n" + text(GRID, version).partition("\n")[2])
    assert network.fingerprint() == network_of(GRID).fingerprint()
    assert sum(f"is read as version {version}" in warning for warning in network.warnings) == warned


def test_version_34_may_lack_the_sections_that_some_writers_leave_out(network_of):
    contents = text(GRID, 34).replace("0 / END OF SYSTEM-WIDE DATA\n", "")
    contents = contents.replace("\n0 / END OF SWITCHING DEVICE DATA", ", BEGIN TRANSFORMER DATA")
    assert network_of(contents).fingerprint() == network_of(GRID).fingerprint()


def test_a_section_in_the_wrong_place_is_named(network_of):
    network = network_of(TEXT.replace("0 / END OF OWNER DATA\n0 / END OF FACTS DEVICE DATA\n", ""))
    assert said(network, "says that it ends the switched shunt data").endswith("is read as owner data")


def test_a_file_that_is_cut_off_before_its_last_shunt_is_refused_with_a_line(network_of):
    for end in range(1, TEXT.index("0 / END OF SWITCHED SHUNT"), 23):
        with pytest.raises(InputError, match=r"grid\.raw: line \d+: "):
            network_of(TEXT[:end])
    with pytest.raises(InputError, match="line 13: the file is cut off: it ends within the load data"):
        network_of("\n".join(TEXT.splitlines()[:13]))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("100.0, 33", "100.0, 36", "the file is of version 36, and ropf reads 29 to 35"),
        ("0, 100.0, 33", "2, 100.0, 33", "header data: IC is 2, not one of"),
        ("100.0, 33", "100.0, '33", "header data: a quote is not closed"),
        ("0.99, 0\n", "0, 'a\n", "transformer data: a quote is not closed"),
        ("0, 100.0, 33", "0, 0.0, 33", "header data: SBASE is 0"),
        ("0, 100.0, 33,", "0;100,0;33;", "header data: IC is '0;100', not a number; .* not by semicolons"),
        ("60.0, 25.0", "60.0, 2x5", "load data: QL is '2x5', not a number"),
        ("60.0, 25.0", "60.0, NaN", "load data: QL is 'NaN', not a number"),
        ("60.0, 25.0", "60.0, 2_5", "load data: QL is '2_5', not a number"),
        ("60.0, 25.0", "60.0, 1e300", "load data: QL is '1e300', which is too large"),
        ("201, 'a '", "'NORTH 110', 'a '", "load data: I is 'NORTH 110', a text in quotes where a number belongs"),
        ("201, 'a '", "201, 'a ", "load data: a quote is not closed"),
        ("201, 'a '", "209, 'a '", "load data: I is 209, and the file has no such bus"),
        ("201, 'a ', 1", "201, 'a ', 2", r"load data: STATUS is 2, not one of \[0, 1\]"),
        ("300, '  '", "202, '  '", "bus data: bus 202 was defined before"),
        ("300, '  '", "3.5, '  '", "bus data: I is 3.5, not a whole number"),
        ("-9.0, 1.1, 0.9", "-9.0, 0.9, 1.1", "bus data: NVLO 1.1 is above NVHI 0.9"),
        ("90.0, -60.0", "-90.0, 60.0", "generator data: QB 60 is not below QT -90"),
        ("0.015, 0.09", "0.015,", "branch data: X is missing, and has no default"),
        ("103, 7, '1 '", "7, 7, '1 '", "branch data: both ends are at bus 7"),
        ("0.006, 0.18", "0.006,", "transformer impedance data: X2-3 is missing"),
        ("1.025, 0", "-1.025, 0", "winding data: WINDV -1.025 and NOMV 0 give no positive ratio"),
        ("0.99, 0\n", "0\n", "the transformer data ends within a record"),
        ("2, 10.0, 1, 5.0", "2000, 10.0, 1, 5.0", "switched shunt data: the limit is 1,000 positions"),
    ],
)
def test_a_fault_is_named_with_its_line(network_of, old, new, cause):
    line = TEXT[: TEXT.index(old)].count("\n") + 1
    with pytest.raises(InputError, match=rf"grid\.raw: line {line}: {cause}"):
        network_of(TEXT.replace(old, new, 1))


@pytest.mark.parametrize("name", ["10' FALL", "FALL 10'", "A 'B' C", "O'HARE 6' X"])
def test_a_quote_within_a_name_is_part_of_it(network_of, tmp_path, name):
    network = network_of(TEXT.replace("'St John's'", f"'{name:12}'").replace(", 2, '  ', 1,", f", 2, '{name:12}', 1,"))
    assert network.fingerprint() == network_of(TEXT).fingerprint()
    assert network.buses.name[1] == network.branches.name[3] == name
    write_state(moved(network), tmp_path / "out.raw")
    assert f"102, '{name:12}', 230.0, 1, 1, 1, 1, 1.02, -2.5," in (tmp_path / "out.raw").read_text(encoding="utf-8")


def test_a_replaced_field_is_the_one_that_is_read():
    draw = random.Random(1)
    parts = [",", ", ", " ", "\t", "1.5 ", "x ", "'a, /b' ", "'it's',", '"q" ', "/ c, 'd"]
    for _ in range(500):
        line, index = "".join(draw.choices(parts, k=draw.randrange(8))), draw.randrange(6)
        before, after = (split_lines(each) for each in (line, replace_fields(line, {index: "new"})))
        expected = [before.text(field) for field in before.plain[0].split(",")]
        expected += [""] * (index + 1 - len(expected))
        expected[index] = "new"
        assert [after.text(field) for field in after.plain[0].split(",")] == expected, line


def damaged(contents, draw):
    pieces = re.split(r"(, |\n)", contents)
    odd = ["", "0", "1", "-1", "2", "3", "4", "7", "102", "1e-300", "1e14", "-1e14", "9999", "inf", "'", "/", "Q", "\n"]
    for _ in range(draw.choice([1, 1, 2, 5])):
        at = draw.randrange(len(pieces))
        if draw.random() < 0.85:
            pieces[at - at % 2] = draw.choice(odd)
        else:
            pieces[at : at + draw.randrange(60)] = pieces[at - draw.randrange(60) : at]
    return "".join(pieces)


def everything():
    case = grid(
        two_terminal_DC=[COMMUTATED],
        VSC_DC=[SOURCED],
        FACTS_device=[dict(NAME="SVC", I=7, SHMX=30.0)],
        switching_device=[dict(I=102, J=103, X=0.0001)],
        impedance_correction=["1, 0.9, 1.1, 0.0, 1.1, 0.9, 0.0, 0, 0, 0"],
        multi_terminal_DC=["'M', 1, 1, 1, 1", "7, 1", "1, 7", "1, 2"],
        GNE_device=["'G', 'MODEL', 1, 7, 1, 0, 0", "1, 1, 7", "0.5"],
    )
    case["transformer"][1][0] |= dict(CW=3, CZ=3, CM=2, MAG1=3e4, MAG2=0.002)
    case["transformer"][1][2] |= dict(NOMV=220.0, TAB=1)
    return text(case, 35)


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::ropf.CaseWarning")
def test_a_damaged_file_gives_a_finite_network_or_an_input_error(network_of, tmp_path):
    draw, contents, outcomes = random.Random(12), everything(), []
    for _ in range(400):
        try:
            network = network_of(damaged(contents, draw))
        except InputError:
            outcomes.append(False)
            continue
        outcomes.append(True)
        branches, buses = network.branches, network.buses
        assert np.isfinite([branches.r, branches.x, 1 / branches.tap, 1 / branches.to_tap, branches.y_terminal]).all()
        assert np.isfinite([buses.pd, buses.bs, buses.vmin, buses.vmax]).all()
        if len(outcomes) % 5 == 0:
            write_state(moved(network), tmp_path / "out.raw")
    assert 50 < sum(outcomes) < 350
