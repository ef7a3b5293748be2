"""Damaged files are refused with the cause, and no file makes the reader unpack too much or read another."""

import random
import struct
import zipfile

import pytest

from ropf import InputError
from ropf.io import reading
from ropf.io.powsybl.archive import MOST_MEMBERS, zstandard_bound
from tests.io.powsybl import models
from tests.io.powsybl.models import zipped


@pytest.fixture
def read(tmp_path):
    def read(name, data):
        (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        return models.read(tmp_path / name)

    return read


@pytest.fixture(scope="module")
def xiidm():
    return models.eurostag().save_to_string()


@pytest.fixture(scope="module")
def cgmes():
    return models.cgmes_files(models.eurostag())


def exported(kind):
    (data,) = models.files_of(models.eurostag().save_to_binary_buffer(kind)).values()
    return data


def test_the_contents_tell_the_format_whatever_the_name_and_encoding(read, xiidm):
    expected = read("grid.xiidm", xiidm).fingerprint()
    for name, data in [
        ("Netz März.XML", xiidm.replace("UTF-8", "UTF-16").encode("utf-16")),
        ("marked.iidm", xiidm.encode("utf-8-sig")),
        ("grid.jiidm", exported("JIIDM")),
        ("binary.xiidm", exported("BIIDM")),
        ("grid.zip", zipped({"folder/": "", "../folder/grid.xml": xiidm, "__MACOSX/._grid.xml": b"\0"})),
    ]:
        assert read(name, data).fingerprint() == expected, name


def test_cgmes_profiles_may_each_be_zipped(read, cgmes):
    nested = {name.replace(".xml", ".zip"): zipped({name: data}) for name, data in cgmes.items()}
    assert read("nested.zip", zipped(nested)).fingerprint() == read("flat.zip", zipped(cgmes)).fingerprint()


def test_a_file_that_holds_no_single_grid_is_refused_with_the_cause(read, xiidm, cgmes):
    without_ssh = {name: data for name, data in cgmes.items() if "SSH" not in name}
    unsolvable = xiidm.replace("STEADY_STATE_HYPOTHESIS", "EQUIPMENT").replace("iidm/1_", "iidm/equipment/1_")
    for name, data, cause in [
        ("a.xiidm", "", "the file is empty"),
        ("a.xiidm", "\n".join(xiidm.splitlines()[:20]), "cut off at line 20"),
        ("a.xiidm", xiidm.replace("iidm/1_", "iidm/9_"), "version 9"),
        ("a.xiidm", xiidm.replace('us="NLOAD"', 'us="NOWHERE"'), "NOWHERE"),
        ("a.xiidm", unsolvable.replace(' p0="600.0"', ""), "lacks values.*LOAD"),
        ("a.xiidm", xiidm.replace("UTF-8", "shift_jis"), "encoding"),
        ("a.xiidm", b"\x1f\x8b\x08", "unpack it"),
        ("a.xml", "<html/>", "root element is <html>"),
        ("a.xml", "<a>" * 200, "more than 100 deep"),
        ("a.xml", cgmes["grid0_EQ.xml"], "lacks its profile SSH; put .* into one zip"),
        ("a.zip", zipped(without_ssh), "lacks its profile SSH"),
        ("a.zip", zipped({"a.xiidm": xiidm, "b.xiidm": xiidm}), "more than one grid"),
        ("a.zip", zipped({"case9.m": "mpc"}), "no XIIDM, CGMES or UCTE file: it has file case9.m"),
        ("a.zip", zipped(cgmes)[:-200], "damaged or cut off"),
        ("a.zip", zipped(cgmes, zipfile.ZIP_BZIP2), "Deflate"),
        ("a.jiidm", exported("JIIDM")[:900], "cannot read this JIIDM"),
        ("a.biidm", exported("BIIDM")[:900], "cut off"),
        ("a.uct", "##N\n", "begins with ##C"),
    ]:
        with pytest.raises(InputError, match=f"{name}: .*{cause}"):
            read(name, data)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("21.7000", "21,7000", "line 7: '21,7000' in columns 34 to 40 is not a number"),
        ("0 3.5320 10.783 289.7119", "0 3.5", "line 21: this record of the ##L block is cut off"),
        ("F0000030 F0000130", "F0000030 F0009930", "line 21: node 'F0009930' is not in the ##N block"),
    ],
)
def test_a_bad_ucte_record_is_named_by_its_line(read, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read("a.uct", models.ucte_text().replace(old, new))


def test_ucte_tables_by_tap_are_named_as_not_read(read):
    network = read("a.uct", models.ucte_text() + "##TT\nF0000670 F0000330 0   1 0.1000 2.0000 1.250 0.000\n")
    assert network.warnings[-1].endswith("##TT block are not read: record F0000670 F0000330 0")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    "declaration",
    [
        '<!DOCTYPE a [<!ENTITY e SYSTEM "{}">]>',
        '<!DOCTYPE a SYSTEM "{}">',
        '<!DOCTYPE a [<!ENTITY % e SYSTEM "{}">%e;]>',
    ],
)
def test_a_document_type_is_refused(read, tmp_path, xiidm, cgmes, declaration, encoding):
    (tmp_path / "private.txt").write_text("private")

    def declaring(text):
        declared = text.replace("?>", "?>" + declaration.format((tmp_path / "private.txt").as_uri()), 1)
        return declared.replace("UTF-8", encoding).encode(encoding)

    archive = zipped(cgmes | {"grid0_SV.xml": declaring(cgmes["grid0_SV.xml"].decode())})
    for name, data in (("a.xiidm", declaring(xiidm)), ("a.zip", archive)):
        with pytest.raises(InputError, match="line 1 declares a document type"):
            read(name, data)


def test_neither_an_include_nor_a_file_beside_it_is_read(read, tmp_path, xiidm, cgmes):
    load = '<load xmlns="{}" id="MORE" loadType="UNDEFINED" p0="5" q0="0" bus="NLOAD" connectableBus="NLOAD"/>'
    (tmp_path / "more.xml").write_text(load.format(xiidm.split('xmlns:iidm="')[1].split('"')[0]))
    include = f'<xi:include xmlns:xi="http://www.w3.org/2001/XInclude" href="{(tmp_path / "more.xml").as_uri()}"/>'
    with pytest.raises(InputError, match="include"):
        read("a.xiidm", xiidm.replace("<iidm:load ", include + "<iidm:load "))
    for name, data in cgmes.items():
        (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match="lacks its profile SSH"):
        models.read(tmp_path / "grid0_EQ.xml")


def test_an_archive_cannot_unpack_past_the_limit(read, monkeypatch):
    monkeypatch.setattr(reading, "MAX_FILE_BYTES", 2**20)
    third = zipped({"a.txt": bytes(400_000)})
    # 100 blocks that each repeat one byte 131,072 times.
    block = (2**17 << 3 | 2).to_bytes(3, "little") + b"x"
    frame = b"\x28\xb5\x2f\xfd\x00\x48" + block * 99 + bytes([block[0] | 1]) + block[1:]
    for data in (zipped({"a.xml": bytes(2**20 + 1)}), zipped(dict.fromkeys(["a.zip", "b.zip", "c.zip"], third)), frame):
        with pytest.raises(InputError, match="unpacks to more than the limit of 1 MiB"):
            read("a.zip", data)
    understated = zipped({"a.xml": bytes(2**21)}).replace(struct.pack("<I", 2**21), struct.pack("<I", 10))
    with pytest.raises(InputError, match="damaged"):
        read("a.zip", understated)
    with pytest.raises(InputError, match="more than the limit of 2,000 files"):
        read("a.zip", zipped({f"{k}": "" for k in range(MOST_MEMBERS + 1)}))
    with pytest.raises(InputError, match="more than 3 levels"):
        read("a.zip", zipped({"b.zip": zipped({"c.zip": zipped({"d.zip": third})})}))


def test_the_bound_on_zstandard_counts_every_frame():
    frame = b"\x28\xb5\x2f\xfd\x24\x05" + (5 << 3 | 1).to_bytes(3, "little") + b"hello" + b"sum."
    assert zstandard_bound(frame * 3) == 15


@pytest.mark.parametrize("kind", ["XIIDM", "JIIDM", "BIIDM", "UCTE", "zip"])
def test_a_damaged_file_is_read_or_gives_an_input_error(read, cgmes, kind):
    original = zipped(cgmes) if kind == "zip" else models.ucte_text().encode() if kind == "UCTE" else exported(kind)
    chance, refused = random.Random(kind), 0
    for _ in range(15):
        data = bytearray(original)
        for _ in range(2):
            data[chance.randrange(len(data))] = chance.choice(b"0019-. e\n\xff")
        try:
            read("a.xiidm", bytes(data))
        except InputError:
            refused += 1
    assert refused
