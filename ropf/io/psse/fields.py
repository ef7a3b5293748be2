"""Splits RAW's free-format lines into fields, and replaces single fields.

A comma or a run of blanks separates two fields, and two commas enclose an empty one. Text may stand in either kind of
quote. `/` and `@!` begin a comment.
"""

import re
from dataclasses import dataclass

from ropf.errors import InputError

# A quote opens only after a separator and closes only before one, so that 'ST JOHN'S' is one name. Nor does it close
# before blanks if the next quote ends the same field, as in '10' FALL  ', since PSS/E writes names as they are. One
# that is never closed takes the rest of its line, which keeps the time linear.
_INNER = r"{q}(?=[^\s,/]|[^{q},/\n]++{q}(?:[ \t]*+(?:[,\n]|\Z)|[ \t]++/))"
_QUOTED = "|".join(rf"{q}(?<![^\s,]{q})(?:[^{q}\n]*+{_INNER.format(q=q)})*+[^{q}\n]*+{q}?" for q in "'\"")
_SET_ASIDE = re.compile(rf"({_QUOTED}|/[^\n]*|@![^\n]*)")
_FIELD = re.compile(r"[^\s,]+|,")

# Decoded text holds no zero bytes, so they can mark what was set aside.
QUOTED = "\0"
UNCLOSED = "\0\0"


@dataclass(frozen=True)
class Lines:
    """`plain` has each line's fields between bare commas, where QUOTED and an index stand for a quoted text."""

    original: list[str]
    plain: list[str]
    quoted: list[str]

    def text(self, field: str) -> str:
        """A field without its quotes and padding."""
        return self.quoted[int(field[1:])][1:-1].strip() if field.startswith(QUOTED) else field

    def place(self, line: int) -> str:
        """Where the user finds this line, which counts from 0."""
        return f"line {line + 1}"

    def fault(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.place(line)}: {cause}")


def split_lines(text: str) -> Lines:
    """Works on the whole text at once, which is several times faster than field by field."""
    parts = _SET_ASIDE.split(text)
    aside = parts[1::2]
    parts[1::2] = [
        "" if part[0] in "/@" else f"{QUOTED}{k}" if part[-1] == part[0] and len(part) > 1 else UNCLOSED
        for k, part in enumerate(aside)
    ]
    squeezed = "\n".join([" ".join(line.split()) for line in "".join(parts).split("\n")])
    plain = squeezed.replace(" ,", ",").replace(", ", ",").replace(" ", ",")
    return Lines(text.split("\n"), plain.split("\n"), aside)


def replace_fields(line: str, changes: dict[int, str]) -> str:
    """The line with new text in the fields of these indices. A short line is filled up with empty fields."""
    masked = _SET_ASIDE.sub(lambda match: "" if match[0][0] in "/@" else "x" * len(match[0]), line)
    spans: list[tuple[int, int]] = []
    expected, end = True, 0
    for match in _FIELD.finditer(masked):
        if match[0] != ",":
            spans.append(match.span())
        elif expected:
            spans.append((match.start(), match.start()))
        expected, end = match[0] == ",", match.end()
    if expected:
        spans.append((end, end))
    added = "".join("," + changes.get(index, "") for index in range(len(spans), max(changes) + 1))
    line = line[:end] + added + line[end:]
    for index in sorted((index for index in changes if index < len(spans)), reverse=True):
        line = line[: spans[index][0]] + changes[index] + line[spans[index][1] :]
    return line
