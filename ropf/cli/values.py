"""Converts the text of a flag's value, with a message that says what was expected."""

import math
import re
from argparse import ArgumentTypeError

# Far above any machine or cluster in use, and far below the number of threads that exhausts a system.
_MOST_WORKERS = 4096


def count(text: str) -> int:
    return _whole(text, 0, math.inf, "a whole number, 0 or more")


def workers(text: str) -> int:
    return _whole(text, 1, _MOST_WORKERS, f"a whole number from 1 to {_MOST_WORKERS}")


def gap(text: str) -> float:
    if not 0 <= (value := _number(text)) < math.inf:
        raise ArgumentTypeError(f"expected a fraction, 0 or more, such as 1e-4 for 0.01%, not {text!r}")
    return value


def seconds(text: str) -> float:
    if not (value := _number(text)) > 0:
        raise ArgumentTypeError(f"expected a positive number of seconds, not {text!r}")
    return value


def buses(text: str) -> list[int | str] | str:
    """Numbers may also be parted by spaces. Anything else is a bus's id."""
    if text.strip().lower() == "reactive":
        return "reactive"
    words = text.replace(",", " ").split()
    parts = words if all(word.isdecimal() for word in words) else [part.strip() for part in text.split(",")]
    if not parts or "" in parts:
        raise ArgumentTypeError(f"expected buses with commas between them, or 'reactive', not {text!r}")
    return [int(part) if part.isdecimal() and len(part) < 20 and not re.match("0.", part) else part for part in parts]


def limits(text: str) -> list[float]:
    return _numbers(text, 2, "LO:HI in per unit, such as 0.95:1.05")


def tap_range(text: str) -> list[float]:
    return _numbers(text, 3, "LO:HI:STEP, such as 0.9:1.1:0.0125")


def _numbers(text: str, count: int, expected: str) -> list[float]:
    numbers = [_number(part) for part in text.split(":")]
    if len(numbers) != count or not all(map(math.isfinite, numbers)):
        raise ArgumentTypeError(f"expected {expected}, not {text!r}")
    return numbers


def parameter(text: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not (name and value):
        raise ArgumentTypeError(f"expected NAME=VALUE, not {text!r}")
    return name, value


def _whole(text: str, least: int, most: float, expected: str) -> int:
    try:
        if least <= int(text) <= most:
            return int(text)
    except ValueError:
        pass
    raise ArgumentTypeError(f"expected {expected}, not {text!r}")


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
