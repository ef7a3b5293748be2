"""Evaluates the statements of a case file, and refuses with its line any that it cannot."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from ropf.errors import InputError
from ropf.io.matpower.matlab import functions, indexing, syntax, values
from ropf.io.matpower.matlab.limits import Budget, Refusal, refusal_at
from ropf.io.matpower.matlab.parser import Parser
from ropf.io.matpower.matlab.values import Value


def evaluate_file(text: str) -> dict[str, Value]:
    """The variables that a function file returns, or all those that a script leaves."""
    parser = Parser(text)
    outputs = parser.outputs()
    interpreter = _Interpreter(Budget(len(text)))
    with np.errstate(all="ignore"):
        interpreter.run(parser.statements())
    variables = interpreter.variables
    if outputs and outputs[0] not in variables:
        raise InputError(f"the function returns '{outputs[0]}', but never sets it")
    return {name: variables[name] for name in outputs if name in variables} or variables


class _Interpreter:
    def __init__(self, budget: Budget) -> None:
        self.variables: dict[str, Value] = {}
        self._budget = budget
        self._ends: list[int] = []
        self._returned = False

    def run(self, statements: Iterable[syntax.Statement]) -> None:
        for statement in statements:
            with _at_line(statement.line):
                self._execute(statement)
            if self._returned:
                return

    def _execute(self, statement: syntax.Statement) -> None:
        match statement:
            case syntax.Assignment(_, target, syntax.List((), False)) if _is_indexed(target):
                self.variables = self._store(self.variables, (target.name, *target.steps), None)
            case syntax.Assignment(_, target, expression):
                value = values.copied(self._evaluate(expression), self._budget, len(target.steps))
                self.variables = self._store(self.variables, (target.name, *target.steps), value)
            case syntax.Unpacking(_, names, source):
                self._unpack(names, source)
            case syntax.Conditional(_, clauses):
                self.run(next((clause.body for clause in clauses if self._holds(clause)), ()))
            case syntax.Command(_, name, words):
                self._command(name, words)
            case syntax.Display(_, syntax.Reference(name, steps)) if name in functions.PRINTING:
                self._check_printing(steps)
            case syntax.Display(_, expression):
                self._evaluate(expression)

    def _holds(self, clause: syntax.Clause) -> bool:
        with _at_line(clause.line):
            return values.holds(self._evaluate(clause.condition))

    def _check_printing(self, steps: Sequence[str | syntax.Subscript]) -> None:
        """Nothing is printed, but an argument could call a function that changes the case."""
        for step in steps:
            if isinstance(step, syntax.Subscript):
                self._arguments(step)

    def _command(self, name: str, words: Sequence[str]) -> None:
        if name == "return":
            self._returned = True
        elif name == "define_constants":
            for constants in functions.INDEX_FUNCTIONS.values():
                self._define(constants, constants.values())
        elif name in ("clear", "clearvars"):
            for word in list(self.variables) if words in ((), ("all",), ("variables",)) else words:
                self.variables.pop(word, None)

    def _unpack(self, names: Sequence[str], source: syntax.Expression) -> None:
        if isinstance(source, syntax.Reference) and source.name in functions.INDEX_FUNCTIONS:
            results: Sequence[float] = list(functions.INDEX_FUNCTIONS[source.name].values())
        elif isinstance(source, syntax.Reference) and source.name == "size" and len(names) == 2:
            results = values.numbers(self._evaluate(source)).ravel().tolist()
        else:
            self._evaluate(source)
            raise Refusal(f"only size and {', '.join(functions.INDEX_FUNCTIONS)} can set several variables")
        if len(names) > len(results):
            raise Refusal(f"'{source.name}' has {len(results)} results, not {len(names)}")
        self._define(names, results)

    def _define(self, names: Iterable[str], numbers: Iterable[float]) -> None:
        for name, number in zip(names, numbers, strict=False):
            self.variables[name] = np.array([[float(number)]])

    def _store(self, container: Value, steps: Sequence[str | syntax.Subscript], value: Value) -> Value:
        """The container with the part that `steps` names set to `value`, or deleted if that is None."""
        if not steps:
            return value
        step = steps[0]
        if isinstance(step, str):
            if isinstance(container, np.ndarray) and not container.size:
                container = {}
            if not isinstance(container, dict):
                raise Refusal(f"the field '{step}' is set on something that is not a struct")
            container[step] = self._store(container.get(step, np.zeros((0, 0))), steps[1:], value)
            return container
        if len(steps) > 1:
            raise Refusal("arrays of structs, and assignments inside a cell, are not supported")
        indices = self._indices(values.array_of(container), step)
        if value is None:
            return indexing.deleted(container, indices, self._budget)
        return indexing.assigned(container, indices, values.boxed(value) if step.braces else value, self._budget)

    def _evaluate(self, expression: syntax.Expression) -> Value:
        match expression:
            case syntax.Constant(value):
                return np.array([[value]]) if isinstance(value, float) else value
            case syntax.Reference(name, steps):
                return self._look_up(name, steps)
            case syntax.Unary(operator, operand):
                return values.unary(operator, self._evaluate(operand), self._budget)
            case syntax.Chain(first, rest):
                return self._chain(self._evaluate(first), rest)
            case syntax.List(rows, braces):
                return self._list(rows, braces)

    def _chain(self, result: Value, rest: Sequence[tuple[str, syntax.Expression]]) -> Value:
        if rest[0][0] == ":":
            return values.colon([result, *(self._evaluate(operand) for _, operand in rest)], self._budget)
        for operator, operand in rest:
            if operator not in ("&&", "||"):
                result = values.binary(operator, result, self._evaluate(operand), self._budget)
                continue
            truth = values.holds(result)
            if truth == (operator == "&&"):
                truth = values.holds(self._evaluate(operand))
            result = np.array([[truth]])
        return result

    def _list(self, rows: Sequence[syntax.Row], braces: bool) -> Value:
        blocks, width = [], 0
        for row in rows:
            with _at_line(row.line):
                block = self._row(row, braces)
                if isinstance(block, np.ndarray) and block.size:
                    if width not in (0, block.shape[1]):
                        raise Refusal(f"this row has {block.shape[1]} columns, but those above have {width}")
                    width = block.shape[1]
                blocks.append(block)
        if not blocks:
            return np.zeros((0, 0), dtype=object if braces else np.float64)
        return values.joined(blocks, 0, self._budget)

    def _row(self, row: syntax.Row, braces: bool) -> Value:
        parts = [self._evaluate(element) for element in row.elements]
        if braces and not row.is_plain:
            parts = [values.boxed(part) for part in parts]
        return values.side_by_side(parts, self._budget)

    def _look_up(self, name: str, steps: Sequence[str | syntax.Subscript]) -> Value:
        if name == "end" and self._ends:
            value = np.array([[float(self._ends[-1])]])
        elif name in self.variables:
            value = self.variables[name]
        elif name in functions.FUNCTIONS:
            arguments = []
            if steps and isinstance(steps[0], syntax.Subscript):
                arguments, steps = self._arguments(steps[0]), steps[1:]
            value = functions.call(name, arguments, self._budget)
        else:
            raise Refusal(
                f"'{name[:40]}' is neither a variable nor a function that ropf evaluates; "
                "if MATLAB loads this case, write it out there with savecase"
            )
        for step in steps:
            value = self._part(value, step)
        return value

    def _part(self, value: Value, step: str | syntax.Subscript) -> Value:
        if isinstance(step, str):
            if not isinstance(value, dict) or step not in value:
                raise Refusal(f"there is no field '{step}'")
            return value[step]
        part = indexing.selected(value, self._indices(values.array_of(value), step), self._budget)
        if step.braces and not (values.is_cell(part) and part.size == 1):
            raise Refusal("{…} must select one cell of a cell array")
        return part[0, 0] if step.braces else part

    def _arguments(self, subscript: syntax.Subscript) -> list[Value]:
        return [None if argument is None else self._evaluate(argument) for argument in subscript.arguments]

    def _indices(self, array: np.ndarray, subscript: syntax.Subscript) -> list[Value]:
        indices = []
        extents = indexing.extents(array, len(subscript.arguments))
        for argument, extent in zip(subscript.arguments, extents, strict=True):
            self._ends.append(extent)
            indices.append(None if argument is None else self._evaluate(argument))
            self._ends.pop()
        return indices


def _is_indexed(target: syntax.Reference) -> bool:
    """Whether assigning [] to the target deletes part of an array."""
    return bool(target.steps) and isinstance(target.steps[-1], syntax.Subscript) and not target.steps[-1].braces


@contextmanager
def _at_line(line: int) -> Iterator[None]:
    try:
        yield
    except Refusal as refusal:
        raise refusal_at(line, refusal) from None
