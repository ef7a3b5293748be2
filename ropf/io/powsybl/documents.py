"""Finds the grid model in a file or an archive, and tells its format by its contents."""

import codecs
import re
import zlib
from dataclasses import dataclass, field
from typing import Literal

from ropf.errors import InputError, listing
from ropf.io.powsybl import archive
from ropf.io.powsybl.markup import outline
from ropf.io.reading import naming

# PowSyBl's names for the formats. A file of kind "" is none of them.
Kind = Literal["XIIDM", "JIIDM", "BIIDM", "CGMES", "UCTE", ""]
_XML_START = re.compile(rb"(\xef\xbb\xbf|\xff\xfe|\xfe\xff)?[\s\0]*<")
_PROFILES = {
    "BD": "Boundary",
    "EQ": "Equipment",
    "SSH": "SteadyStateHypothesis",
    "TP": "Topology",
    "SV": "StateVariables",
}


@dataclass(frozen=True)
class Document:
    """One file. `version` is that of IIDM; `profiles` and `equipment` are those of CGMES.

    The bytes are kept compressed, because a network takes them along to every worker.
    """

    name: str
    kind: Kind
    compressed: bytes = field(repr=False)
    version: str = ""
    profiles: frozenset[str] = frozenset()
    equipment: dict[str, str] = field(default_factory=dict, repr=False)

    @property
    def data(self) -> bytes:
        return zlib.decompress(self.compressed)


@dataclass(frozen=True)
class Model:
    """The documents of one grid, and the other files of its archive."""

    kind: Kind
    documents: tuple[Document, ...]
    others: tuple[Document, ...]
    is_archive: bool


def open_model(name: str, data: bytes) -> Model:
    """Raises `InputError` unless these bytes hold exactly one grid."""
    allowance, found = archive.Allowance(), []
    if is_archive := data.startswith(archive.ZIP):
        for member, content in archive.members(data, allowance):
            with naming(member):
                found.append(_document(member, content, allowance))
    else:
        found.append(_document(name, data, allowance))
    documents = tuple(document for document in found if document.kind)
    if not documents:
        if is_archive:
            names = f": it has {listing('file', [document.name for document in found])}" if found else ""
            raise InputError(f"the archive holds no XIIDM, CGMES or UCTE file{names}")
        raise InputError(_unknown(data))
    if len(documents) > 1 and any(document.kind != "CGMES" for document in documents):
        names = listing("file", [document.name for document in documents])
        raise InputError(f"the archive holds more than one grid, in {names}; give one at a time")
    if documents[0].kind == "CGMES":
        _check_profiles(documents)
    others = tuple(document for document in found if not document.kind)
    return Model(documents[0].kind, documents, others, is_archive)


def _document(name: str, data: bytes, allowance: archive.Allowance) -> Document:
    head, compressed = data[:256].removeprefix(codecs.BOM_UTF8), zlib.compress(data, 1)
    if _XML_START.match(data) and not name.lower().endswith((".htm", ".html", ".svg")):
        found = outline(data)
        if found.root == "network" and (match := re.search(r"/schema/iidm/(?:\w+/)?(\d+)_(\d+)$", found.namespace)):
            return Document(name, "XIIDM", compressed, ".".join(match.groups()))
        if found.root == "RDF":
            profiles = {next((key for key, word in _PROFILES.items() if word in uri), "") for uri in found.profiles}
            return Document(name, "CGMES", compressed, profiles=frozenset(profiles), equipment=found.equipment)
    if start := re.match(rb'\s*\{\s*"version"\s*:\s*"(\d+\.\d+)"', head):
        return Document(name, "JIIDM", compressed, start[1].decode())
    if data.startswith(archive.ZSTANDARD):
        allowance.take(archive.zstandard_bound(data))
    if data.startswith((archive.ZSTANDARD, b"Binary IIDM")):
        return Document(name, "BIIDM", compressed)
    return Document(name, "UCTE" if head.lstrip().startswith(b"##C") else "", compressed)


def _unknown(data: bytes) -> str:
    if not data.strip():
        return "the file is empty"
    if data.startswith((b"\x1f\x8b", b"BZh", b"\xfd7zXZ")):
        return "the file is compressed, and not as a zip archive; unpack it"
    if _XML_START.match(data):
        return f"this XML is neither XIIDM nor CGMES: its root element is <{outline(data).root}>"
    return "this is not a zip archive, XIIDM or CGMES (XML), JIIDM (JSON), BIIDM, or UCTE (which begins with ##C)"


def _check_profiles(documents: tuple[Document, ...]) -> None:
    profiles = {profile for document in documents for profile in document.profiles}
    # Files without headers are left for PowSyBl to judge.
    if all(document.profiles for document in documents) and (missing := sorted({"EQ", "SSH"} - profiles)):
        raise InputError(
            f"the CGMES model lacks its {listing('profile', missing)}; put EQ, TP, SSH, SV and the boundary files "
            "into one zip archive"
        )
