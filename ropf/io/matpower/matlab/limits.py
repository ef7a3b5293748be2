"""The limits that keep the time and memory spent on a file linear in its size, and how a file is refused."""

from ropf.errors import InputError

# Brackets, operators, `if` blocks and structs inside one another. Case files reach about six.
MAX_NESTING = 40
# Tokens outside rows of plain numbers or names. The 82,000-bus case has about 160.
MAX_TOKENS = 1_000_000

# No shipped case computes even one number for each of its characters.
_FREE_NUMBERS = 10_000_000
_NUMBERS_PER_CHARACTER = 4


class Refusal(Exception):
    """A statement cannot be evaluated. The interpreter adds the line."""


def refusal_at(line: int, cause: object) -> InputError:
    return InputError(f"line {line}: {cause}")


class Budget:
    """Counts the numbers that a file computes, before they are allocated."""

    # What an array or a field costs apart from its contents, in numbers.
    OBJECT = 16

    def __init__(self, characters: int) -> None:
        self._limit = _FREE_NUMBERS + _NUMBERS_PER_CHARACTER * characters
        self._spent = 0.0

    def spend(self, numbers: float) -> None:
        self._spent += numbers
        if not self._spent <= self._limit:
            raise Refusal(f"the file computes more than {self._limit:,} numbers, the limit for its size")
