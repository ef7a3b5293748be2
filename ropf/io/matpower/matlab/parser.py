"""Parses tokens into statements by recursive descent, with MATLAB's operator precedence."""

from collections.abc import Iterator
from contextlib import contextmanager

from ropf.errors import InputError
from ropf.io.matpower.matlab import syntax
from ropf.io.matpower.matlab.lexer import Lexer, Token
from ropf.io.matpower.matlab.limits import MAX_NESTING, refusal_at

_LEVELS = ("||", "&&", "|", "&", "< <= > >= == ~=", ":", "+ -", "* / .* ./")
_PRECEDENCE = {operator: level for level, operators in enumerate(_LEVELS) for operator in operators.split()}
_PREFIXES = ("+", "-", "~")
_SEPARATORS = ("newline", ";", ",")

_BLOCK_ENDS = ("end", "endif", "endfunction", "else", "elseif", "function")
_COMMANDS = ("return", "clear", "clearvars", "clc", "close", "format", "define_constants")
_REFUSED = ("for", "parfor", "while", "do", "switch", "try", "global", "persistent", "classdef", "load")


class Parser:
    """Call `outputs`, then `statements`."""

    def __init__(self, text: str) -> None:
        self._tokens = iter(Lexer(text))
        self._next = next(self._tokens)
        self._depth = 0

    def outputs(self) -> tuple[str, ...]:
        """The names that the file's function returns. A script has none."""
        self._skip_separators()
        if not self._at_word("function"):
            return ()
        line = self._take().line
        names = []
        while self._next.kind not in ("=", "newline", "eof"):
            token = self._take()
            if token.kind == "name":
                names.append(token.value)
        if not self._accept("=") or not names:
            raise refusal_at(line, "the function returns nothing; it should begin 'function mpc = name'")
        # The function's name may be anything that a file can be called, such as 14-bus.
        while self._next.kind not in ("(", *_SEPARATORS, "eof"):
            self._take()
        if self._accept("("):
            while not self._accept(")"):
                self._take()
        return tuple(names)

    def statements(self) -> Iterator[syntax.Statement]:
        """The statements of the script or of its first function. Later functions run only if called."""
        yield from self._block()
        if self._at_word("end", "endfunction"):
            self._take()
            self._skip_separators()
        if self._next.kind != "eof" and not self._at_word("function"):
            raise self._unexpected()

    def _block(self) -> Iterator[syntax.Statement]:
        self._skip_separators()
        while self._next.kind != "eof" and not self._at_word(*_BLOCK_ENDS):
            yield self._statement()
            if self._next.kind not in (*_SEPARATORS, "eof") and not self._at_word(*_BLOCK_ENDS):
                raise self._unexpected()
            self._skip_separators()

    def _statement(self) -> syntax.Statement:
        line = self._next.line
        if self._at_word(*_REFUSED):
            raise refusal_at(line, f"'{self._next.value}' could change the case, and ropf does not run it")
        if self._at_word("if"):
            return self._conditional()
        if self._at_word(*_COMMANDS):
            return self._command()
        left = self._expression()
        if not self._accept("="):
            return syntax.Display(line, left)
        if isinstance(left, syntax.Reference):
            return syntax.Assignment(line, left, self._expression())
        if isinstance(left, syntax.List) and len(left.rows) == 1:
            targets = left.rows[0].elements
            names = tuple(t.name for t in targets if isinstance(t, syntax.Reference) and not t.steps)
            if len(names) == len(targets):
                return syntax.Unpacking(line, names, self._expression())
        raise refusal_at(line, "the left side of '=' is not a variable")

    def _command(self) -> syntax.Command:
        command, words = self._take(), []
        if self._accept("("):
            self._expect(")")
        while self._next.kind == "name":
            words.append(self._take().value)
        return syntax.Command(command.line, command.value, tuple(words))

    def _conditional(self) -> syntax.Conditional:
        line = self._next.line
        clauses: list[syntax.Clause] = []
        with self._nested():
            while not clauses or self._at_word("elseif"):
                clauses.append(syntax.Clause(self._take().line, self._expression(), tuple(self._block())))
            if self._at_word("else"):
                clauses.append(syntax.Clause(self._take().line, syntax.Constant(1.0), tuple(self._block())))
        if not self._at_word("end", "endif"):
            raise refusal_at(line, "this 'if' has no 'end'")
        self._take()
        return syntax.Conditional(line, tuple(clauses))

    def _expression(self, lowest: int = 0) -> syntax.Expression:
        with self._nested():
            left = self._signed()
            while (level := _PRECEDENCE.get(self._next.kind, -1)) >= lowest:
                rest = []
                while _PRECEDENCE.get(self._next.kind) == level:
                    rest.append((self._take().kind, self._expression(level + 1)))
                left = syntax.Chain(left, tuple(rest))
            return left

    def _signed(self) -> syntax.Expression:
        if self._next.kind not in _PREFIXES:
            return self._power()
        operator = self._take().kind
        if operator == "~" and self._next.kind in (",", "]"):
            return syntax.Reference("~", ())
        with self._nested():
            return syntax.Unary(operator, self._signed())

    def _power(self) -> syntax.Expression:
        base, rest = self._primary(), []
        while self._next.kind in ("^", ".^", "'"):
            operator = self._take().kind
            rest.append((operator, syntax.Constant(0.0) if operator == "'" else self._exponent()))
        return syntax.Chain(base, tuple(rest)) if rest else base

    def _exponent(self) -> syntax.Expression:
        if self._next.kind not in _PREFIXES:
            return self._primary()
        with self._nested():
            return syntax.Unary(self._take().kind, self._exponent())

    def _primary(self) -> syntax.Expression:
        if self._next.kind in ("number", "string"):
            return syntax.Constant(self._take().value)
        if self._next.kind == "name":
            return self._reference()
        if self._next.kind in ("[", "{"):
            return self._list()
        self._expect("(")
        inner = self._expression()
        self._expect(")")
        return inner

    def _reference(self) -> syntax.Reference:
        name = self._take().value
        steps: list[str | syntax.Subscript] = []
        while self._next.kind in (".", "(", "{"):
            kind = self._take().kind
            steps.append(self._expect("name").value if kind == "." else self._subscript(kind == "{"))
            if len(steps) > MAX_NESTING:
                raise self._too_deep()
        return syntax.Reference(name, tuple(steps))

    def _subscript(self, braces: bool) -> syntax.Subscript:
        arguments: list[syntax.Expression | None] = []
        while not self._accept("}" if braces else ")"):
            if arguments:
                self._expect(",")
            arguments.append(None if self._accept(":") else self._expression())
        return syntax.Subscript(tuple(arguments), braces)

    def _list(self) -> syntax.List:
        closing = "}" if self._take().kind == "{" else "]"
        rows = []
        while not self._accept(closing):
            line = self._next.line
            if self._next.kind == "rows":
                rows.append(syntax.Row(line, (syntax.Constant(self._take().value),), is_plain=True))
            elif not self._accept(";"):
                elements = []
                while self._next.kind not in (";", closing):
                    elements.append(self._expression())
                    if self._next.kind not in (";", closing):
                        self._expect(",")
                rows.append(syntax.Row(line, tuple(elements)))
        return syntax.List(tuple(rows), braces=closing == "}")

    @contextmanager
    def _nested(self) -> Iterator[None]:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise self._too_deep()
        yield
        self._depth -= 1

    def _take(self) -> Token:
        token, self._next = self._next, next(self._tokens)
        return token

    def _accept(self, kind: str) -> bool:
        found = self._next.kind == kind
        if found:
            self._take()
        return found

    def _expect(self, kind: str) -> Token:
        if self._next.kind != kind:
            raise self._unexpected()
        return self._take()

    def _at_word(self, *words: str) -> bool:
        return self._next.kind == "name" and self._next.value in words

    def _skip_separators(self) -> None:
        while self._next.kind in _SEPARATORS:
            self._take()

    def _too_deep(self) -> InputError:
        return refusal_at(self._next.line, f"nesting is deeper than the limit of {MAX_NESTING}")

    def _unexpected(self) -> InputError:
        kind, value, line = self._next
        described = {"eof": "end of file", "newline": "end of line", "number": "number", "string": "string"}
        shown = f"'{value[:40]}'" if kind == "name" else described.get(kind, f"'{kind}'")
        return refusal_at(line, f"unexpected {shown}")
