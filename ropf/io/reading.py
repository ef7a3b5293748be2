"""Reads a file's bytes within a size limit, and decodes text however it was saved."""

import codecs
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

from ropf.errors import InputError

PathLike = str | os.PathLike[str]

# Eleven times the 82,000-bus case.
MAX_FILE_BYTES = 256 * 2**20

# What `decode_text` turns into one \n.
LINE_END = re.compile(r"(\r{0,3}\n|\r)")

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_SAMPLE_BYTES = 4096
_CHUNK_BYTES = 2**20
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or a spreadsheet workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it",
    b"MATLAB 5.0 MAT-file": "a MAT-file; give it the extension .mat",
}


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Begin the message of any `InputError` with the file or case that it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from error.__cause__


def read_bytes(path: PathLike) -> bytes:
    """The contents of a file or a pipe."""
    try:
        with open(path, "rb") as file:
            chunks, size = [], 0
            stated_size = os.fstat(file.fileno()).st_size
            while max(size, stated_size) <= MAX_FILE_BYTES:
                chunks.append(file.read(_CHUNK_BYTES))
                if not chunks[-1]:
                    return b"".join(chunks)
                size += len(chunks[-1])
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from error
    raise InputError(f"{path} is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB")


def read_text(path: PathLike) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a Windows code page, with lines that end in \\n.

    A file does not say which code page it uses, so Western European is taken. Numbers are the same in all.
    """
    data = read_bytes(path)
    with naming(path):
        return decode_text(data)


def decode_text(data: bytes) -> str:
    """What `read_text` makes of a file's bytes."""
    text = _decode(data)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # DOS tools end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a")


def codec_of(data: bytes) -> str:
    """The codec that `decode_text` takes. It keeps a byte-order mark, so the same bytes can be written again."""
    if encoding := _wide_encoding(data):
        return encoding
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def _decode(data: bytes) -> str:
    for signature, description in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise InputError(f"this is not text but {description}")
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"the {encoding[:6].upper()} text is damaged at byte {error.start}") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError("this is not a text file: it holds zero bytes")
    return text


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero high bytes of digits and Latin letters.
    sample = data[:_SAMPLE_BYTES]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if abs(odd - even) > len(sample) // 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
