"""Checks the options of one run, and hands them to where they belong.

They are a mapping by name, which holds only what is in effect: nothing that is None, and no switch that is off.
"""

from collections.abc import Callable, Mapping
from typing import Any

from ropf.errors import InputError
from ropf.options.kinds import OutputFile
from ropf.options.record import Option, Target, as_flag
from ropf.options.table import OPTIONS

Options = Mapping[str, Any]
# Gives an option's name as the user writes it.
Spelling = Callable[[str], str]


def options_for(command: str) -> list[Option]:
    return [option for option in OPTIONS.values() if option.is_taken_by(command)]


def with_defaults(command: str, given: Options) -> dict[str, Any]:
    """What is given, and the command's own defaults.

    None or False switches a default off, and so does anything given that conflicts with it.
    """
    options = _in_effect(given)
    for option in options_for(command):
        default = option.default_for(command)
        if option.name not in given and default != option.default:
            widened = options | _in_effect({option.name: default})
            if not any(option.name in pair for pair in _conflicts(widened)):
                options = widened
    return options


def check_flags(flags: Options) -> None:
    """Raise `InputError` for flags that conflict, and for one that does nothing beside the others."""
    check_conflicts(flags, as_flag)
    for message in idle_options(flags, as_flag).values():
        raise InputError(message)


def check_conflicts(options: Options, spell: Spelling) -> None:
    """Raise `InputError` for options that conflict, or lack what they strictly need."""
    options = _in_effect(options)
    for first, second in _conflicts(options):
        raise InputError(f"{spell(first)} and {spell(second)} cannot be combined")
    for name, needed in _unmet(options, spell, is_strict=True).items():
        raise InputError(f"{spell(name)} needs {needed}")


def idle_options(options: Options, spell: Spelling) -> dict[str, str]:
    """The options that do nothing beside the others, each with a message that says so."""
    unmet = _unmet(options, spell, is_strict=False)
    return {name: f"{spell(name)} does nothing without {needed}" for name, needed in unmet.items()}


def checked_keywords(keywords: Mapping[str, Any], target: Target) -> dict[str, Any]:
    """Those of these Python arguments that belong to a target, each checked. None stands for the default."""
    return {
        option.keyword: option.checked(keywords[option.keyword])
        for option in OPTIONS.values()
        if option.arrives_at(target) and keywords.get(option.keyword) is not None
    }


def keywords_of(options: Options) -> dict[str, Any]:
    """The keyword arguments for `ropf.solve`, or for a function that takes some of them."""
    return _keywords(options, "model", "settings", "solve")


def reading_of(options: Options) -> dict[str, Any]:
    """The keyword arguments for `ropf.read_case`."""
    return _keywords(options, "reading")


def input_files(options: Options) -> dict[str, str]:
    return {name: path for name, path in options.items() if name in OPTIONS and OPTIONS[name].kind.names_file(path)}


def output_files(options: Options) -> dict[str, str]:
    outputs = [name for name, option in OPTIONS.items() if isinstance(option.kind, OutputFile)]
    return {name: options[name] for name in outputs if name in options}


def _in_effect(given: Options) -> dict[str, Any]:
    return {name: value for name, value in given.items() if value is not None and value is not False}


def _keywords(options: Options, *targets: Target) -> dict[str, Any]:
    return {
        o.keyword: options[name]
        for name, o in OPTIONS.items()
        if name in options and o.target_of(options[name]) in targets
    }


def _conflicts(options: Options) -> list[tuple[str, str]]:
    return [
        (name, other)
        for name, option in OPTIONS.items()
        if name in options and not any(excuse in options for excuse in option.unless)
        for other in option.conflicts
        if other in options
    ]


def _unmet(options: Options, spell: Spelling, is_strict: bool) -> dict[str, str]:
    """What each option lacks."""
    values = {name: options.get(name, option.default) for name, option in OPTIONS.items()}
    return {
        name: need.text.format_map({other: spell(other) for other in OPTIONS})
        for name, option in OPTIONS.items()
        if name in options and (need := option.needs) and need.is_strict == is_strict and not need.is_met(values)
    }
