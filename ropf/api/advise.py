"""`ropf.advise`: `solve` with a control room's defaults."""

from typing import Any

from ropf.api.solve import solve
from ropf.api.variants import options_of, variants_of
from ropf.errors import InputError
from ropf.network import Network
from ropf.options import OPTIONS, keywords_of, with_defaults
from ropf.options.record import Target
from ropf.problem.variants import Variant
from ropf.results.result import Result


def advise(network: Network, *variants: Variant, **options: Any) -> Result:
    """A short list of actions, in order, that lowers the violation of limits and then the losses, with a proved gap.

    It is `solve` with other defaults: at most five moves among shunts, taps and voltage set points, the file's own
    dispatch, soft limits with a margin of 0.01 per unit on voltages, and a time limit of 60 s. The reference of the
    options lists them all. The result's `actions` are all that must be done.

    Args:
        network: From `read_case`.
        variants: Those of `solve`. They replace the defaults `MaxMoves(5)` and `GenMoves("case")`.
        options: The keywords of `solve`, and `max_moves`, `max_shunts`, `fixed_shunts`, `initial` and `plan` in place
            of variants. None switches a default off: `plan=None` frees the dispatch.

    Raises:
        InputError: If an argument, a file or the installation is at fault.
    """
    chosen = with_defaults("advise", given_options(variants, options))
    return solve(network, *variants_of(chosen), **keywords_of(chosen))


def given_options(variants: tuple[Variant, ...], keywords: dict[str, Any]) -> dict[str, Any]:
    """Variants and keywords as options by name, each checked."""
    targets: tuple[Target, ...] = ("model", "variant", "settings", "solve")
    records = {o.keyword: o for o in OPTIONS.values() if any(map(o.arrives_at, targets))}
    given = options_of(variants)
    for keyword, value in keywords.items():
        if keyword not in records:
            raise TypeError(f"unexpected keyword argument {keyword!r}")
        if (option := records[keyword]).name in given:
            raise InputError(f"{keyword} is given twice: by a variant too")
        given[option.name] = None if value is None else option.checked(value)
        if given[option.name] is not None and option.target_of(given[option.name]) == "reading":
            raise InputError(f"{keyword} as numbers belongs to read_case; here it takes a file, or its rows")
    return given
