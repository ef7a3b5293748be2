"""Writes the reference pages that come from the code: `python docs/generate.py`. A test holds them up to date."""

import ast
import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import ropf
from ropf.cli.parser import build_parser
from ropf.options import OPTIONS, Option, as_flag
from ropf.options.table import STUDY_FILE

REFERENCE = Path(__file__).parent / "reference"
PUBLIC_MODULES = ("ropf", "ropf.report", "ropf.study", "ropf.chordal", "ropf.conic", "ropf.bnb")
_NOTICE = "<!-- Written by docs/generate.py from {}. Edit that, and run the script. -->\n"
_WIDTH = 100

_OPTIONS_OPENING = """\
# Options

Each option is a flag of the commands that are listed with it. Where "study file" is listed, it is also a key of a
[study](../guide/studies.md), with underscores in place of hyphens. A command refuses flags that conflict, or that would
have no effect.
"""
_PYTHON_OPENING = """\
# Python names

These names keep working in later releases. Every other module is internal. [Work from Python](../guide/python.md) shows
them in use, and the [options](options.md) explain the keywords.
"""


def pages() -> dict[str, str]:
    return {
        "options.md": "\n".join([_NOTICE.format("ropf/options/table.py"), _OPTIONS_OPENING, *_option_tables()]),
        "python.md": "\n".join([_NOTICE.format("the docstrings"), _PYTHON_OPENING, *_public_names()]),
    }


def _option_tables() -> Iterator[str]:
    (listed,) = (action.choices for action in build_parser()._actions if action.dest == "command")
    for group in dict.fromkeys(option.group for option in OPTIONS.values()):
        options = [option for option in OPTIONS.values() if option.group == group]
        if any(option.commands for option in options):
            rows = [["Flag", "Meaning", "Default", "Taken by", "Python"], ["---"] * 5]
            rows += [_option_row(option, [*listed, STUDY_FILE]) for option in options]
        else:
            rows = [["Keyword", "Meaning"], ["---"] * 2, *([f"`{o.keyword}`", _sentence(o.help)] for o in options)]
        yield f"## {group[0].upper()}{group[1:]}\n"
        yield "".join("| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |\n" for row in rows)


def _option_row(option: Option, commands: list[str]) -> list[str]:
    takers = [command for command in commands if option.is_taken_by(command)]
    name = option.name if takers == [STUDY_FILE] else as_flag(option.name)
    defaults = [_default(option, option.default)]
    defaults += [
        f"{c}: {_default(option, value)}" for c in takers if (value := option.default_for(c)) != option.default
    ]
    meaning = " ".join(_sentence(text) for text in (option.help, *_conditions(option)))
    flag = f"{name} {option.kind.metavar}".strip()
    return [f"`{flag}`", meaning, "; ".join(defaults), ", ".join(takers), _in_python(option)]


def _conditions(option: Option) -> Iterator[str]:
    flags = {name: f"`{as_flag(name)}`" for name in OPTIONS}
    if option.needs:
        yield f"needs {option.needs.text.format_map(flags)}"
    if option.conflicts:
        unless = f", unless {' or '.join(map(flags.get, option.unless))} is given" if option.unless else ""
        yield f"not with {' or '.join(map(flags.get, option.conflicts))}{unless}"


def _default(option: Option, value: Any) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    return (option.unset or "none") if value is None else f"`{option.kind.show(value)}`"


def _in_python(option: Option) -> str:
    if option.target == "variant":
        return "a [variant](problem.md#variants)"
    if option.target == "reading":
        return f"`read_case({option.keyword}=)`"
    return "" if option.target == "command" else f"`{option.keyword}=`"


def _sentence(phrase: str) -> str:
    """A phrase that opens with one of its option's values, as in "auto: ...", keeps that value's spelling."""
    return (phrase if re.match(r"\w+:", phrase) else phrase[0].upper() + phrase[1:]) + "."


def _public_names() -> Iterator[str]:
    for module in map(importlib.import_module, PUBLIC_MODULES):
        yield f"## {module.__name__}\n"
        values = {name: getattr(module, name) for name in module.__all__}
        for name, value in sorted(values.items(), key=lambda item: not inspect.isfunction(item[1])):
            yield f"### {name}\n" if module is ropf else f"### {module.__name__.removeprefix('ropf.')}.{name}\n"
            if inspect.isfunction(value) or inspect.isclass(value):
                yield from _described(ast.parse(textwrap.dedent(inspect.getsource(value))).body[0])
            else:
                yield f"```text\n{_assignment(module, name)}\n```\n"


def _assignment(module: Any, name: str) -> str:
    """The source of a constant or a type alias, from the file of the package that defines it."""
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in sorted(Path(module.__file__).parent.glob("*.py")))
    statements = (ast.unparse(node) for tree in trees for node in tree.body)
    text = next(text for text in statements if re.match(rf"{name}\b[^=]* = ", text))
    value = getattr(module, name)
    return f"{name} = {value!r}" if isinstance(value, tuple) else text


def _described(node: Any) -> Iterator[str]:
    """Signatures are read from the source, which spells a type the same with any release of NumPy or Python."""
    if isinstance(node, ast.FunctionDef):
        yield f"```text\n{_signature(node.name, node)}\n```\n"
        yield from _prose(node)
        return
    methods = [member for member in node.body if isinstance(member, ast.FunctionDef)]
    fields = [_field(member) for member in node.body if isinstance(member, ast.AnnAssign)]
    heading = f"class {node.name}" + (f"({', '.join(map(ast.unparse, node.bases))})" if node.bases else "")
    lines = [_signature(node.name, method) for method in methods if method.name == "__init__"] or [heading]
    yield "```text\n" + "\n".join(lines + [f"    {field}" for field in fields if not field.startswith("_")]) + "\n```\n"
    yield from _prose(node)
    for method in methods:
        if not method.name.startswith("_"):
            is_property = any("property" in ast.unparse(decorator) for decorator in method.decorator_list)
            name = f"{node.name}.{method.name}"
            text = f"{name}: {ast.unparse(method.returns)}" if is_property else _signature(name, method)
            yield f"```text\n{text}\n```\n"
            yield from _prose(method)


def _field(node: ast.AnnAssign) -> str:
    """A default that is built by a call is of no use to a reader."""
    text = f"{ast.unparse(node.target)}: {ast.unparse(node.annotation)}"
    return text if node.value is None or isinstance(node.value, ast.Call) else f"{text} = {ast.unparse(node.value)}"


def _signature(name: str, node: ast.FunctionDef) -> str:
    parts = [""]
    for piece in ast.unparse(node.args).split(", "):
        parts[-1] += piece
        if sum(map(parts[-1].count, "([{")) == sum(map(parts[-1].count, ")]}")):
            parts.append("")
        else:
            parts[-1] += ", "
    parts = [part.replace("=", " = ", 1) for part in parts if part not in ("", "self", "cls")]
    returns = "" if node.name == "__init__" or node.returns is None else f" -> {ast.unparse(node.returns)}"
    line = f"{name}({', '.join(parts)}){returns}"
    return line if len(line) <= _WIDTH else f"{name}(\n" + "".join(f"    {part},\n" for part in parts) + f"){returns}"


def _prose(node: Any) -> Iterator[str]:
    """The docstring, with its sections such as "Args:" as lists, and its paths of pages as links."""
    for paragraph in filter(None, (ast.get_docstring(node) or "").split("\n\n")):
        paragraph = re.sub(r"`docs/(\w+/([\w-]+)\.md)`", r"[\2.md](../\1)", paragraph)
        if re.match(r"\w+:\n", paragraph):
            paragraph = re.sub(r"^    (\w+):", r"- `\1`:", paragraph, flags=re.M).replace(":\n", ":\n\n", 1)
            paragraph = re.sub(r"^ {4,}", "  ", paragraph, flags=re.M)
        yield paragraph + "\n"


if __name__ == "__main__":
    for file, content in pages().items():
        (REFERENCE / file).write_text(content, encoding="utf-8", newline="\n")
