"""Unpacks archives in memory, within the limit on a file's size, and packs them."""

import io
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ropf.errors import InputError
from ropf.io import reading

ZIP = (b"PK\x03\x04", b"PK\x05\x06")
ZSTANDARD = b"\x28\xb5\x2f\xfd"
# A model of all Europe has about 200 files.
MOST_MEMBERS = 2000
# Operators zip each profile, then each country's profiles, and then all countries.
_MOST_LEVELS = 3
_LARGEST_BLOCK = 2**17


@dataclass
class Allowance:
    """Counts what has been unpacked from one file, at all levels."""

    size: int = 0
    members: int = 0

    def take(self, size: int) -> None:
        self.size += size
        self.members += 1
        if self.size > reading.MAX_FILE_BYTES:
            raise InputError(f"it unpacks to more than the limit of {reading.MAX_FILE_BYTES // 2**20} MiB")
        if self.members > MOST_MEMBERS:
            raise InputError(f"it holds more than the limit of {MOST_MEMBERS:,} files")


def members(data: bytes, allowance: Allowance, level: int = 1) -> Iterator[tuple[str, bytes]]:
    """The files in a zip archive and in the archives within it, each by its name without folders."""
    if level > _MOST_LEVELS:
        raise InputError(f"it has archives within archives to more than {_MOST_LEVELS} levels")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            for entry in archive.infolist():
                allowance.take(entry.file_size)
                name = entry.filename.replace("\\", "/").rpartition("/")[2]
                # Folders, and the hidden files that macOS adds.
                if not name or name.startswith("."):
                    continue
                content = _content(archive, entry)
                if content.startswith(ZIP) and name.lower().endswith(".zip"):
                    yield from members(content, allowance, level + 1)
                else:
                    yield name, content
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, OSError, OverflowError, ValueError) as error:
        raise InputError(f"the zip archive is damaged or cut off ({error})") from None


def _content(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    if entry.flag_bits & 1:
        raise InputError(f"{entry.filename} is encrypted; pack it again without a password")
    # Python unpacks the other methods without a bound on the size.
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{entry.filename} is not compressed by the usual method, Deflate; pack it again")
    with archive.open(entry) as file:
        return file.read(entry.file_size + 1)


def packed(files: Iterable[tuple[str, bytes]], method: int = zipfile.ZIP_DEFLATED) -> bytes:
    """A zip archive. A name that comes again gets a number in front."""
    buffer, names = io.BytesIO(), set[str]()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in files:
            while name in names:
                name = f"{len(names)}_{name}"
            names.add(name)
            archive.writestr(name, content)
    return buffer.getvalue()


def zstandard_bound(data: bytes) -> int:
    """The most that these Zstandard frames can unpack to, from the headers of their blocks (RFC 8878)."""
    place = size = 0
    while place < len(data):
        if not data.startswith(ZSTANDARD, place) or place + 4 >= len(data):
            raise InputError("the compressed data is damaged or cut off")
        flags = data[place + 4]
        is_one_segment = flags >> 5 & 1
        place += 5 + (1 - is_one_segment) + (0, 1, 2, 4)[flags & 3] + (is_one_segment, 2, 4, 8)[flags >> 6]
        is_last = False
        while not is_last and size <= reading.MAX_FILE_BYTES:
            header = int.from_bytes(data[place : place + 3], "little")
            is_last, kind, length = bool(header & 1), header >> 1 & 3, header >> 3
            # The kinds are: as it is, one byte repeated, and compressed.
            place += 3 + (1 if kind == 1 else length)
            size += max(length, 1) if kind < 2 else _LARGEST_BLOCK
            if place > len(data):
                raise InputError("the compressed data is damaged or cut off")
        if size > reading.MAX_FILE_BYTES:
            break
        place += flags & 4
    return size
