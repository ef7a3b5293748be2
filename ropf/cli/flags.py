"""Gives a command its flags, from the table of options."""

import argparse
from functools import partial
from typing import Any

from ropf.errors import InputError
from ropf.options import Option, as_flag, options_for
from ropf.options.kinds import Parameters, Switch


def add_flags(parser: argparse.ArgumentParser, command: str) -> None:
    groups: dict[str, Any] = {}
    for option in options_for(command):
        if option.group not in groups:
            groups[option.group] = parser.add_argument_group(option.group)
        details: dict[str, Any]
        if isinstance(option.kind, Switch):
            details = {"action": argparse.BooleanOptionalAction if option.default_for(command) else "store_true"}
        else:
            action = _Gather if isinstance(option.kind, Parameters) else "store"
            details = {"action": action, "type": partial(flag_value, option), "metavar": option.kind.metavar}
        groups[option.group].add_argument(as_flag(option.name), help=_help(option, command), **details)


def flag_value(option: Option, text: str) -> Any:
    try:
        return option.from_text(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _help(option: Option, command: str) -> str:
    default = option.default_for(command)
    shown = option.unset if default is None or default is False else option.kind.show(default)
    if default is not None and option.off:
        shown = f"{shown}; '{option.off}' lifts it"
    return (f"{option.help} (default: {shown})" if shown else option.help).replace("%", "%%")


class _Gather(argparse.Action):
    """Joins the pairs of a repeated flag."""

    def __call__(self, parser: argparse.ArgumentParser, namespace: Any, pair: Any, flag: str | None = None) -> None:
        earlier = getattr(namespace, self.dest, {})
        for name in earlier.keys() & pair.keys():
            parser.error(f"{flag} sets {name} more than once")
        setattr(namespace, self.dest, earlier | pair)
