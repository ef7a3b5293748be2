"""The syntax tree of the supported subset."""

from __future__ import annotations

from typing import Any, NamedTuple


class Constant(NamedTuple):
    value: Any


class Subscript(NamedTuple):
    """(…) or {…} after a name. An argument of None is a bare colon."""

    arguments: tuple[Expression | None, ...]
    braces: bool


class Reference(NamedTuple):
    """A variable or function, then field names and subscripts: mpc.bus(:, PD)."""

    name: str
    steps: tuple[str | Subscript, ...]


class Unary(NamedTuple):
    operator: str
    operand: Expression


class Chain(NamedTuple):
    """Operators of one precedence, applied from left to right. Flat, so that a long sum does not nest."""

    first: Expression
    rest: tuple[tuple[str, Expression], ...]


class Row(NamedTuple):
    """One row of a list, or a run of plain rows."""

    line: int
    elements: tuple[Expression, ...]
    is_plain: bool = False


class List(NamedTuple):
    """A matrix […] or a cell array {…}."""

    rows: tuple[Row, ...]
    braces: bool


Expression = Constant | Reference | Unary | Chain | List


class Assignment(NamedTuple):
    line: int
    target: Reference
    value: Expression


class Unpacking(NamedTuple):
    """[a, b, ~] = function"""

    line: int
    names: tuple[str, ...]
    source: Expression


class Display(NamedTuple):
    """An expression on its own."""

    line: int
    value: Expression


class Command(NamedTuple):
    """A name followed by bare words: clear x y."""

    line: int
    name: str
    words: tuple[str, ...]


class Clause(NamedTuple):
    line: int
    condition: Expression
    body: tuple[Statement, ...]


class Conditional(NamedTuple):
    """if, each elseif, and else as a clause that always holds."""

    line: int
    clauses: tuple[Clause, ...]


Statement = Assignment | Unpacking | Display | Command | Conditional
