"""Describes the public surface of the ropf that Python finds: names, signatures, attributes, flags and study keys.

For a release:  python tests/stored/surface.py > tests/stored/surfaces/COMMIT.json
"""

import argparse
import importlib
import inspect
import json
import re
import typing

MODULES = ("ropf", "ropf.chordal", "ropf.conic", "ropf.bnb")
FUNCTIONS = ("ropf.report.write_report", "ropf.study.run_study")
# Callers read these off a network, but do not make them.
PARTS = ("ropf.network.Buses", "ropf.network.Branches", "ropf.network.Generators")


def find(name):
    module, _, attribute = name.rpartition(".")
    return getattr(importlib.import_module(module), attribute)


def signature(function):
    """Each parameter as "name", "name=default", "*name" or "**name", with "*" before those that are keywords only."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return None
    words = []
    for p in parameters:
        if p.kind is p.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        if p.kind is p.VAR_KEYWORD and typing.get_origin(p.annotation) is typing.Unpack:
            words += [f"{name}=..." for name in typing.get_args(p.annotation)[0].__annotations__]
            continue
        stars = {p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**"}.get(p.kind, "")
        is_plain = isinstance(p.default, int | float | str | None)
        words.append(stars + p.name + ("" if p.default is p.empty else f"={p.default!r}" if is_plain else "=..."))
    return words


def attributes(cls):
    """The public attributes that ropf gives a class and its instances, with the signatures of the methods."""
    found = {}
    for owner in (base for base in reversed(cls.__mro__) if base.__module__.startswith("ropf")):
        assigned = re.findall(r"^ *((?:self\.\w+,? )+)=|self\.(\w+):", inspect.getsource(owner), re.M)
        names = [*re.findall(r"\w+", " ".join(map(" ".join, assigned)).replace("self.", ""))]
        for name in (*names, *inspect.get_annotations(owner), *vars(owner)):
            if not name.startswith("_") or name in ("__call__", "__enter__", "__getitem__", "__iter__", "__len__"):
                member = getattr(cls, name, None)
                found[name] = signature(member) if inspect.isroutine(member) and callable(member) else None
    return found


def names():
    public = [f"{module}.{name}" for module in MODULES for name in importlib.import_module(module).__all__]
    found = {}
    for name in (*public, *FUNCTIONS, *PARTS):
        thing = find(name)
        is_called = name not in PARTS and (inspect.isclass(thing) or inspect.isroutine(thing))
        found[name] = signature(thing) if is_called else None
        if inspect.isclass(thing):
            found |= {f"{name}.{member}": words for member, words in attributes(thing).items()}
    return found


def commands():
    """Each command's operands and flags, with whether it takes a value, whether it is required, and its choices."""
    (chooser,) = (
        a for a in find("ropf.cli.parser.build_parser")()._actions if isinstance(a, argparse._SubParsersAction)
    )
    return {
        f"{command} {flag}": [action.nargs != 0, action.required, sorted(_choices(action))]
        for command, parser in chooser.choices.items()
        for action in parser._actions
        for flag in action.option_strings or [action.metavar]
    }


def _choices(action):
    braced = re.fullmatch(r"\{(.*)\}", action.metavar or "")
    return action.choices or (braced[1].split(",") if braced else ())


def study_keys():
    """A study lists them when it meets an unknown one."""
    try:
        find("ropf.study.file._lists")({"?": 0})
    except ValueError as error:
        return str(error).partition("the keys are ")[2].split(", ")


if __name__ == "__main__":
    sections = {"names": names(), "commands": commands(), "study_keys": dict.fromkeys(study_keys())}
    entries = (
        f'"{title}": {{\n' + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in section.items()) + "}"
        for title, section in sections.items()
    )
    print("{" + ",\n".join(entries) + "}")
