"""One run, as a worker does it. Everything it needs is in its arguments."""

import warnings
from dataclasses import replace

import ropf
from ropf.errors import CaseWarning
from ropf.network import Network
from ropf.results.result import Result
from ropf.study.options import Options, keywords_of, variants_of


def solve_run(network: Network, options: Options) -> Result:
    scale = options.get("load_scale", 1.0)
    solve = ropf.solve_least_k if "least_k" in options else ropf.solve
    with warnings.catch_warnings():
        # They are in the result.
        warnings.simplefilter("ignore", CaseWarning)
        result = solve(
            network if scale == 1 else network.with_load_scale(scale),
            *variants_of(options),
            **{"threads": 1, **keywords_of(options)},
        )
    return replace(result, case={**result.case, "load_scale": scale})
