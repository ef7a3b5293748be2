"""Converts between Python's variants, and the options that stand for them in a command or a study."""

from collections.abc import Sequence
from typing import Any

from ropf.errors import InputError
from ropf.options import OPTIONS, Options
from ropf.problem.variants import FixedShunts, GenMoves, MaxMoves, MaxShunts, Variant

_CLASSES = {"max_shunts": MaxShunts, "max_moves": MaxMoves, "fixed_shunts": FixedShunts, "plan": GenMoves}


def variants_of(options: Options) -> list[Variant]:
    """`initial` and `plan` may hold a file's content in place of its name, as `ropf.io` reads it."""
    variants: list[Variant] = []
    if "max_shunts" in options:
        variants.append(MaxShunts(options["max_shunts"]))
    if "max_moves" in options:
        variants.append(MaxMoves(options["max_moves"], options.get("initial")))
    if "fixed_shunts" in options:
        variants.append(FixedShunts())
    if "plan" in options:
        plan = options["plan"]
        variants.append(GenMoves(plan[1], by=plan[0]) if isinstance(plan, tuple) else GenMoves(plan))
    return variants


def options_of(variants: Sequence[Variant]) -> dict[str, Any]:
    """The inverse of `variants_of`."""
    options: dict[str, Any] = {}
    for variant in variants:
        stated: dict[str, Any]
        match variant:
            case MaxShunts():
                stated = {"max_shunts": variant.k}
            case MaxMoves():
                stated = {"max_moves": variant.k} | ({} if variant.initial is None else {"initial": variant.initial})
            case FixedShunts():
                stated = {"fixed_shunts": True}
            case GenMoves():
                stated = {"plan": (variant.by, variant.plan)}
            case _:
                raise InputError(f"{variant!r} is not a variant: give MaxShunts, MaxMoves, GenMoves or FixedShunts")
        if stated.keys() & options.keys():
            raise InputError(f"{type(variant).__name__} and {type(variant).__name__} cannot be combined")
        options |= stated
    return options


def as_python(name: str) -> str:
    """An option's name as a caller in Python writes it."""
    return _CLASSES[name].__name__ if name in _CLASSES else OPTIONS[name].keyword
