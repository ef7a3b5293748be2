"""One run, as a worker does it. Everything it needs is in its arguments, and it starts from the worker's last run."""

import threading
import warnings
from dataclasses import replace

import ropf
from ropf.api.variants import variants_of
from ropf.errors import CaseWarning
from ropf.network import Network
from ropf.options import Options, keywords_of, with_defaults
from ropf.options.table import STUDY_FILE
from ropf.results.result import Result

_worker = threading.local()


def solve_run(network: Network, options: Options) -> Result:
    # The process that only hands out runs need not load the solvers.
    from ropf.search.memory import Memory, offering

    scale = options.get("load_scale", 1.0)
    solve = ropf.solve_least_k if "least_k" in options else ropf.solve
    memory = vars(_worker).setdefault("memory", Memory())
    with warnings.catch_warnings(), offering(memory):
        # They are in the result.
        warnings.simplefilter("ignore", CaseWarning)
        result = solve(
            network if scale == 1 else network.with_load_scale(scale),
            *variants_of(options),
            **keywords_of(with_defaults(STUDY_FILE, options)),
        )
    return replace(result, case={**result.case, "load_scale": scale})
