"""The kinds of value that options take, and how each is read from a flag, from Python and from a study file."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from ropf.errors import InputError


class Kind:
    """Any Python object, which the code that uses it checks. Other kinds raise `ValueError` or `TypeError`."""

    metavar = ""
    expected = "an object"

    def check(self, value: Any) -> Any:
        """A Python argument in its normal form."""
        return value

    def from_text(self, text: str) -> Any:
        """The value of a flag."""
        return self.check(text)

    def from_study(self, value: Any) -> Any:
        """One value of a study file. A run is named after it, so equal values must come out alike."""
        return self.check(value)

    def is_one_value(self, values: list[Any]) -> bool:
        """Whether this list in a study file is one value, and not a list of values."""
        return False

    def names_file(self, value: Any) -> bool:
        """Whether this value is the path of an input file."""
        return False

    def show(self, value: Any) -> str:
        """The value as a flag would give it."""
        return f"{value:g}" if isinstance(value, float) else str(value)


class Switch(Kind):
    """On or off. Its flag takes no value."""

    expected = "true or false"

    def check(self, value: Any) -> bool:
        _require(value in (True, False))
        return bool(value)

    def from_study(self, value: Any) -> bool:
        _require(isinstance(value, bool))
        return bool(value)

    def show(self, value: Any) -> str:
        return "on" if value else "off"


class Choice(Kind):
    """One of some words."""

    def __init__(self, *words: str) -> None:
        self.words = words
        self.metavar = "{" + ",".join(words) + "}"
        self.expected = f"one of {', '.join(words)}"

    def check(self, value: Any) -> Any:
        _require(isinstance(value, str) and value in self.words)
        return value


@dataclass(frozen=True)
class Count(Kind):
    """A whole number. `most` guards against a slip of the finger, so it holds for flags only."""

    metavar: str = "N"
    least: int = 0
    most: float = math.inf

    @property
    def expected(self) -> str:  # type: ignore[override]
        return f"a whole number, {self.least} or more" + f" and at most {self.most}" * (self.most < math.inf)

    def check(self, value: Any) -> int:
        _require(isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= self.least)
        return int(value)

    def from_text(self, text: str) -> int:
        _require(int(text) <= self.most)
        return self.check(int(text))


@dataclass(frozen=True)
class Number(Kind):
    """A real number, which by default is finite and not negative."""

    metavar: str = "X"
    expected: str = "a number, 0 or more"
    is_valid: Callable[[float], bool] = lambda value: 0 <= value < math.inf

    def check(self, value: Any) -> float | None:
        """Infinity, where it is valid, means no limit, which is None."""
        _require(isinstance(value, Real) and not isinstance(value, bool) and self.is_valid(float(value)))
        return None if value == math.inf else float(value)

    def from_text(self, text: str) -> float | None:
        return self.check(float(text))


class ChoiceOrFactor(Choice):
    """One of some words, or a positive number."""

    def __init__(self, *words: str) -> None:
        super().__init__(*words)
        self.metavar = "|".join((*words, "FACTOR"))
        self.expected += ", or a positive factor such as 1.2"

    def check(self, value: Any) -> Any:
        if isinstance(value, str):
            return super().check(value)
        return Number(is_valid=lambda factor: 0 < factor < math.inf).check(value)

    def from_text(self, text: str) -> Any:
        return self.check(float(text) if _is_numeric(text) else text.lower())


@dataclass(frozen=True)
class Numbers(Kind):
    """As many numbers as `metavar` has parts. In text, colons part them."""

    metavar: str = "LO:HI"
    expected: str = "LO:HI"
    is_valid: Callable[..., bool] = lambda low, high: low <= high

    def check(self, value: Any) -> list[float]:
        _require(not isinstance(value, str | Mapping))
        parts = list(value)
        _require(len(parts) == len(self.metavar.split(":")) and not any(isinstance(part, bool) for part in parts))
        numbers = [float(part) for part in parts]
        _require(all(map(math.isfinite, numbers)) and self.is_valid(*numbers))
        return numbers

    def from_text(self, text: str) -> list[float]:
        return self.check(text.split(":"))

    def from_study(self, value: Any) -> list[float]:
        return self.from_text(value) if isinstance(value, str) else self.check(value)

    def is_one_value(self, values: list[Any]) -> bool:
        return not isinstance(values[0], list | str)

    def show(self, value: Any) -> str:
        # Without the spaces, a spreadsheet would take 1:2 for a time of day.
        return " : ".join(map(str, value))


@dataclass(frozen=True)
class Keys(Kind):
    """A list of numbers or ids, such as those of buses; or one of `words`."""

    metavar: str = "ID,ID,..."
    expected: str = "a list of ids"
    words: tuple[str, ...] = ()

    def check(self, value: Any) -> Any:
        if isinstance(value, str):
            _require(value in self.words)
            return value
        return [key if isinstance(key, str) else _whole(key) for key in value]

    def from_text(self, text: str) -> Any:
        """Numbers may also be parted by spaces. Anything else, such as 007, is an id."""
        if text.strip().lower() in self.words:
            return text.strip().lower()
        words = text.replace(",", " ").split()
        parts = words if all(word.isdecimal() for word in words) else [part.strip() for part in text.split(",")]
        _require(bool(parts) and "" not in parts)
        return [int(part) if re.fullmatch("0|[1-9][0-9]{0,18}", part) else part for part in parts]

    def from_study(self, value: Any) -> Any:
        _require(isinstance(value, list | str))
        keys = self.check(value)
        return keys if isinstance(keys, str) else sorted(set(keys), key=lambda key: (isinstance(key, str), key))

    def is_one_value(self, values: list[Any]) -> bool:
        return not any(isinstance(value, list) or value in self.words for value in values)

    def show(self, value: Any) -> str:
        if isinstance(value, str):
            return value
        return (", " if any(isinstance(key, str) for key in value) else " ").join(map(str, value))


class Parameters(Kind):
    """Values by name. The flag gives one pair, and can be repeated."""

    metavar = "NAME=VALUE"
    expected = "NAME=VALUE as a flag, and otherwise a table such as { max_iter = 50 }"

    def check(self, value: Any) -> dict[str, Any]:
        _require(isinstance(value, Mapping) and all(isinstance(name, str) for name in value))
        return dict(value)

    def from_text(self, text: str) -> dict[str, str]:
        name, _, value = (part.strip() for part in text.partition("="))
        _require(bool(name and value))
        return {name: value}

    def from_study(self, value: Any) -> dict[str, Any]:
        table = self.check(value)
        _require(all(isinstance(entry, str | int | float) for entry in table.values()))
        return table

    def show(self, value: Any) -> str:
        return " ".join(f"{name}={entry}" for name, entry in value.items())


@dataclass(frozen=True)
class Text(Kind):
    """A name or an address."""

    metavar: str = "NAME"
    expected: str = "a name or a path with /"

    def from_study(self, value: Any) -> Any:
        _require(isinstance(value, str) and value.isprintable() and value != "")
        if _is_misdecoded(value):
            raise InputError(f"{value!r} is garbled, as in a file of mixed encodings: save the file as UTF-8")
        return value


@dataclass(frozen=True)
class OutputFile(Text):
    """A file that the command writes. It must be writable, and no input, before any work begins."""

    metavar: str = "FILE"


@dataclass(frozen=True)
class InputFile(Text):
    """A file to read, unless the value is one of `words` or of the kind `otherwise`. Python may give its content.

    `reader`, as "module:function", turns a path into content that the option's keyword takes too. A study sends that to
    its workers, which need not share its files, and names the run after it. Without a reader it sends the path, and
    names the run after the file's bytes.
    """

    words: tuple[str, ...] = ()
    reader: str | None = None
    otherwise: Kind | None = None

    def __post_init__(self) -> None:
        others = [self.otherwise.metavar] if self.otherwise else []
        object.__setattr__(self, "metavar", "|".join([*others, "FILE", *self.words]))
        if self.otherwise:
            object.__setattr__(self, "expected", f"{self.otherwise.expected}; or a file")

    def check(self, value: Any) -> Any:
        is_numbers = isinstance(value, list | tuple) and any(isinstance(part, Real) for part in value)
        return self.otherwise.check(value) if self.otherwise and is_numbers else value

    def from_text(self, text: str) -> Any:
        return self.otherwise.from_text(text) if self.otherwise and _is_numeric(text) else text

    def from_study(self, value: Any) -> Any:
        if self.otherwise and (not isinstance(value, str) or _is_numeric(value)):
            return self.otherwise.from_study(value)
        return super().from_study(value)

    def is_one_value(self, values: list[Any]) -> bool:
        return self.otherwise is not None and self.otherwise.is_one_value(values)

    def names_file(self, value: Any) -> bool:
        return isinstance(value, str) and value not in self.words

    def show(self, value: Any) -> str:
        return self.otherwise.show(value) if self.otherwise and not isinstance(value, str) else str(value)


def _require(is_valid: bool) -> None:
    if not is_valid:
        raise ValueError


def _whole(key: Any) -> int:
    """A bus's number may come from a float array, as PYPOWER keeps them."""
    _require(isinstance(key, Real) and not isinstance(key, bool) and float(key).is_integer() and float(key) >= 0)
    return int(key)


def _is_numeric(text: str) -> bool:
    """Whether this is meant as numbers, right or wrong, and not as a file's name."""
    return re.fullmatch(r"[-+0-9.,:eE ]*[0-9][-+0-9.,:eE ]*", text) is not None


def _is_misdecoded(name: str) -> bool:
    """Whether this is UTF-8 read as a code page, which one stray byte anywhere in a file causes."""
    try:
        return name.encode("cp1252").decode() != name
    except UnicodeError:
        return False
