"""One run's options, as the flags of a command or the keys of a study file give them.

They are a mapping that holds only what was given, under the flags' names with underscores.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

from ropf.errors import InputError
from ropf.problem.variants import FixedShunts, GenMoves, MaxMoves, MaxShunts, Variant

Options = Mapping[str, Any]

# These go to `ropf.solve` as they are.
_KEYWORDS = (
    *("model", "flow_limit", "objective", "switchable", "taps", "tap_range", "devices"),
    *("method", "cuts", "solver", "merge", "k_max", "gap", "time_limit", "threads"),
)
# These name a file, unless they are this word.
_WORDS = {"initial": "relaxed", "plan": "case", "devices": None}
# These go to `ropf.read_case`.
_READING = ("voltage_limits", "dc_lines")
_CONFLICTS = (
    ("max_shunts", "max_moves"),
    ("max_shunts", "fixed_shunts"),
    ("switchable", "fixed_shunts"),
    ("least_k", "checkpoint"),
)


def as_flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def check_flags(flags: Options) -> None:
    """Raise `InputError` for flags that conflict, and for one that does nothing beside the others."""
    check_conflicts(flags, as_flag)
    for message in idle_options(flags, as_flag).values():
        raise InputError(message)
    for name, times in Counter(name for name, _ in flags.get("solver_parameter", ())).items():
        if times > 1:
            raise InputError(f"--solver-parameter sets {name} more than once")


def check_conflicts(options: Options, spell: Callable[[str], str]) -> None:
    """`spell` gives an option's name as the user writes it."""
    # With fixed shunts, only taps can make moves.
    has_taps = any(key in options for key in ("taps", "tap_range", "devices"))
    for first, second in (*_CONFLICTS, *[("max_moves", "fixed_shunts")] * (not has_taps)):
        if first in options and second in options:
            raise InputError(f"{spell(first)} and {spell(second)} cannot be combined")


def idle_options(options: Options, spell: Callable[[str], str]) -> dict[str, str]:
    """The options that do nothing beside the others, each with a message that says so."""
    method, solver, merge = options.get("method", "bnb"), options.get("solver"), options.get("merge", "auto")
    needs_bnb = (method == "bnb", f"{spell('method')} bnb")
    relaxes, relaxation = method != "local", f"a relaxation, and {spell('method')} local has none"
    needs = {
        "solver": (relaxes or solver == "native", relaxation),
        "merge": (relaxes or merge == "auto", relaxation),
        "initial": ("max_moves" in options, spell("max_moves")),
        "direction": ("plan" in options, spell("plan")),
        "least_k": (
            "max_shunts" in options or "max_moves" in options,
            f"{spell('max_shunts')} or {spell('max_moves')} to start from",
        ),
        "k_max": (merge == "sliwak" or (merge, solver) == ("auto", "mosek"), f"{spell('merge')} sliwak"),
        "solver_parameter": (solver in ("mosek", "clarabel"), f"{spell('solver')} mosek or clarabel"),
        "cuts": (method == "bnb" or options.get("cuts") == "none", needs_bnb[1]),
        "checkpoint": needs_bnb,
        "scheduler": needs_bnb,
    }
    return {
        key: f"{spell(key)} does nothing without {needed}"
        for key, (is_met, needed) in needs.items()
        if key in options and not is_met
    }


def input_files(options: Options) -> dict[str, str]:
    """The options that name a CSV file."""
    return {key: options[key] for key, word in _WORDS.items() if options.get(key, word) != word}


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
        variants.append(GenMoves(plan) if isinstance(plan, str) else GenMoves(plan[1], by=plan[0]))
    return variants


def reading_of(options: Options) -> dict[str, Any]:
    """The keyword arguments for `ropf.read_case`."""
    return {key: options[key] for key in _READING if key in options}


def keywords_of(options: Options) -> dict[str, Any]:
    """The keyword arguments for `ropf.solve`, or for a function that takes some of them."""
    keywords = {key: options[key] for key in _KEYWORDS if key in options}
    if "solver_parameter" in options:
        keywords["solver_parameters"] = dict(options["solver_parameter"])
    return keywords
