"""Splits MATLAB text into tokens.

Between square or curly brackets, white space separates elements and a line break separates rows; the lexer
makes both explicit. A run of rows that hold only plain numbers, or one string each, becomes a single
token, so the large tables never reach the parser number by number.
"""

import re
from array import array
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ropf.io.matpower.matlab.limits import MAX_NESTING, MAX_TOKENS, refusal_at


class Token(NamedTuple):
    """`kind` is 'number', 'string', 'name', 'rows', 'newline', 'eof', or the text of a symbol."""

    kind: str
    value: Any
    line: int


_TOKEN = re.compile(
    r"""(?P<space>[^\S\n]+)
    | (?P<comment>[%\#][^\n]*)
    | (?P<continuation>\.\.\.[^\n]*\n?)
    | (?P<newline>\n(?:[ \t]*+\n)*+)
    | (?P<number>(?:[0-9]++(?:\.(?![*/^']|\.\.)[0-9]*+)?|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?)
    | (?P<name>[A-Za-z][A-Za-z0-9_]*)
    | (?P<symbol>\.[*/^']|[=~!<>]=|&&|\|\||[-+*/^<>=&|~!:;,.'"()\[\]{}])""",
    re.VERBOSE,
)
_STRING = {
    "'": re.compile(r"'((?:[^'\n]++|'')*+)'"),
    '"': re.compile(r'"((?:[^"\n]++|"")*+)"'),
}
_ROW_END = r"(?:;[ \t]*+(?:%[^\n]*+)?\n?|(?:%[^\n]*+)?\n|(?=[\]}]))"
_NUMBER_ROW = re.compile(r"((?:[-+0-9.eE \t,]++|Inf|NaN|inf|nan)++)" + _ROW_END)
_STRING_ROW = re.compile(r"[ \t]*+'((?:[^'\n]++|'')*+)'[ \t]*+" + _ROW_END)
_MISSING_ELEMENT = re.compile(r"(?:^|,)[ \t]*+,")
_BLOCK_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)

_SYNONYMS = {"!": "~", "!=": "~=", ".'": "'"}
_CLOSING = {"(": ")", "[": "]", "{": "}"}
_ENDS_VALUE = {"number", "string", "name", ")", "]", "}", "'"}


class Lexer:
    """Iterates over the tokens of a text whose lines end in \\n."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._position = 0
        self._line = 1
        self._open: list[Token] = []
        self._previous = Token("newline", None, 1)

    def __iter__(self) -> Iterator[Token]:
        for count, token in enumerate(self._scan()):
            if count > MAX_TOKENS:
                raise refusal_at(token.line, f"more than {MAX_TOKENS:,} tokens outside rows of plain numbers")
            self._previous = token
            yield token
        if self._open:
            raise refusal_at(self._open[-1].line, f"this '{self._open[-1].kind}' is never closed")
        while True:
            yield Token("eof", None, self._line)

    def _scan(self) -> Iterator[Token]:
        spaced = False
        while self._position < len(self._text):
            in_list = bool(self._open) and self._open[-1].value == "list"
            at_row_start = in_list and not spaced and self._previous.kind in ("[", "{", ";", "rows")
            if at_row_start and (rows := self._plain_rows()):
                yield rows
                continue
            match = _TOKEN.match(self._text, self._position)
            if match is None:
                raise refusal_at(self._line, f"unexpected character {self._text[self._position]!r}")
            self._position = match.end()
            if match.lastgroup in ("space", "comment", "continuation"):
                self._skip(match)
                spaced = True
                continue
            if match.lastgroup == "newline":
                yield Token(";" if in_list else "newline", None, self._line)
                self._line += match[0].count("\n")
            else:
                if in_list and spaced and self._after_value() and self._starts_value(match):
                    yield Token(",", None, self._line)
                yield self._token(match)
            spaced = False

    def _after_value(self) -> bool:
        return self._previous.kind in _ENDS_VALUE

    def _starts_value(self, match: re.Match[str]) -> bool:
        if match[0] in ("+", "-"):
            # [1 -2] has two elements and [1 - 2] has one.
            return not self._text[match.end() : match.end() + 1].isspace()
        return match.lastgroup != "symbol" or match[0] in ("(", "[", "{", "'", '"', "~", "!")

    def _skip(self, match: re.Match[str]) -> None:
        if match.lastgroup == "continuation":
            self._line += 1
        elif match.lastgroup == "comment" and match[0][1:].rstrip() == "{":
            line_start = self._text.rfind("\n", 0, match.start()) + 1
            if _BLOCK_MARK.match(self._text, line_start):
                self._skip_block_comment(line_start)

    def _skip_block_comment(self, start: int) -> None:
        depth = 0
        for mark in _BLOCK_MARK.finditer(self._text, start):
            depth += 1 if mark[1] == "{" else -1
            if depth == 0:
                self._line += self._text.count("\n", start, mark.end())
                self._position = mark.end()
                return
        raise refusal_at(self._line, "this block comment is never closed")

    def _token(self, match: re.Match[str]) -> Token:
        text = match[0]
        if match.lastgroup == "number":
            if self._text[match.end() : match.end() + 1].isalpha():
                shown = self._text[match.start() : match.end() + 1][-30:]
                raise refusal_at(self._line, f"'{shown}' is not a real number")
            return Token("number", float(text.lower().replace("d", "e")), self._line)
        if match.lastgroup == "name":
            return Token("name", text, self._line)
        if text == '"' or (text == "'" and not self._after_value()):
            string = _STRING[text].match(self._text, match.start())
            if string is None:
                raise refusal_at(self._line, "this string is never closed")
            self._position = string.end()
            return Token("string", string[1].replace(text * 2, text), self._line)
        if text in _CLOSING:
            return self._opening(text)
        if text in _CLOSING.values() and (not self._open or _CLOSING[self._open.pop().kind] != text):
            raise refusal_at(self._line, f"'{text}' does not match an opening bracket")
        return Token(_SYNONYMS.get(text, text), None, self._line)

    def _opening(self, bracket: str) -> Token:
        if len(self._open) >= MAX_NESTING:
            raise refusal_at(self._line, f"nesting is deeper than the limit of {MAX_NESTING}")
        is_list = bracket == "[" or (bracket == "{" and not self._after_value())
        self._open.append(Token(bracket, "list" if is_list else None, self._line))
        return self._open[-1]

    def _plain_rows(self) -> Token | None:
        start, line = self._position, self._line
        rows = self._number_rows() if self._open[-1].kind == "[" else self._string_rows()
        if rows is None:
            return None
        self._line += self._text.count("\n", start, self._position)
        return Token("rows", rows, line)

    def _number_rows(self) -> np.ndarray | None:
        """The rows from here on that hold only numbers, as many as the first."""
        numbers, width = array("d"), 0
        while match := _NUMBER_ROW.match(self._text, self._position):
            if "," in match[1] and _MISSING_ELEMENT.search(match[1]):
                break
            try:
                row = list(map(float, match[1].replace(",", " ").split()))
            except ValueError:  # arithmetic, such as 1 - 2
                break
            if not row or width not in (0, len(row)):
                break
            numbers.fromlist(row)
            width, self._position = len(row), match.end()
        return np.frombuffer(numbers).reshape(-1, width) if width else None

    def _string_rows(self) -> np.ndarray | None:
        strings = []
        while match := _STRING_ROW.match(self._text, self._position):
            strings.append(match[1].replace("''", "'"))
            self._position = match.end()
        return np.array(strings, dtype=object).reshape(-1, 1) if strings else None
