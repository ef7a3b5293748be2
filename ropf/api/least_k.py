"""The paper's search for the least k that has a solution."""

import threading
import time
from dataclasses import replace
from typing import Any

from ropf.api.solve import solve
from ropf.errors import InputError
from ropf.io.devices import device_rows
from ropf.network import Network
from ropf.problem.definition import pose
from ropf.problem.settings import Settings
from ropf.problem.variants import MaxMoves, MaxShunts, Variant
from ropf.results.result import Result

# A probe ends at its first solution, which any gap this large accepts.
_ANY_GAP = 1e12
# With a time limit, a probe may use this share of what is left.
_PROBE_SHARE = 0.15


def solve_least_k(network: Network, *variants: Variant, **options: Any) -> Result:
    """Solve for the least k, from the variant's own upwards, at which a solution is found.

    The options are those of `ropf.solve`. The k that was used is in `result.problem`, and the last of
    `result.warnings` says which smaller ones were proved infeasible.
    """
    rule = next((variant for variant in variants if isinstance(variant, MaxShunts | MaxMoves)), None)
    if rule is None:
        raise InputError("the search for the least k needs a limit on shunts or on moves to start from")
    if options.get("checkpoint") is not None:
        raise InputError("the search for the least k solves several problems, so it cannot use a checkpoint")
    began, limit = (
        time.monotonic(),
        Settings(gap=options.get("gap", 0), time_limit=options.get("time_limit")).time_limit,
    )
    stop: threading.Event = options.get("stop") or threading.Event()

    if options.get("devices") is not None:
        options["devices"] = device_rows(options["devices"])
    choices = {key: options[key] for key in ("taps", "tap_range", "devices") if key in options}
    equipped = pose(network, objective="generation", **choices)
    most = len(equipped.controls) if isinstance(rule, MaxMoves) else len(equipped.controls.banks)

    def attempt(k: int, share: float, **changes: Any) -> Result:
        seconds = limit and max(share * (began + limit - time.monotonic()), 1e-3)
        changed = [replace(rule, k=k) if variant is rule else variant for variant in variants]
        return solve(network, *changed, **{**options, "time_limit": seconds, **changes})

    def is_over() -> bool:
        return stop.is_set() or (limit is not None and time.monotonic() >= began + limit)

    # Double the step until a solution appears, then bisect. `failed` has none, and `proved` can have none.
    failed = proved = rule.k - 1
    k, found, found_k = rule.k, None, most
    while True:
        latest = attempt(k, _PROBE_SHARE, gap=_ANY_GAP)
        if latest.objective is None:
            failed, proved = k, k if latest.status == "infeasible" else proved
        else:
            found, found_k = latest, k
        if is_over() or failed + (found is not None) >= found_k:
            break
        k = (failed + found_k) // 2 if found else min(2 * k - rule.k + 1, most)
    result = attempt(found_k, 1.0, known=found) if found else latest
    notes = [f"no solution exists for k ≤ {proved}"] * (proved >= rule.k)
    notes += [f"none was found for k = {failed}, which is not proved infeasible"] * (failed > proved)
    notes += [f"k was raised from {rule.k} to {found_k}"] * (found is not None and found_k > rule.k)
    return replace(
        result, seconds=time.monotonic() - began, warnings=result.warnings + ("; ".join(notes),) * bool(notes)
    )
