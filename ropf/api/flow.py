"""`power_flow`: the grid as operated, and after each outage of a list."""

import os
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any, Literal

import numpy as np

from ropf.bnb.tasks import Inline
from ropf.errors import CaseWarning, InputError
from ropf.flow import FlowSolution, Injectors, Limits
from ropf.flow.diagnosis import diagnose
from ropf.flow.screening import screen
from ropf.flow.solver import PowerFlow
from ropf.io.contingencies import Contingencies, ContingencyList, read_contingencies
from ropf.io.limits import VoltageLimits, limit_rows
from ropf.network import Network, State
from ropf.options import OPTIONS
from ropf.options.table import FlowLimit, Rating
from ropf.problem.operated import emergency_limits, with_own_limits
from ropf.problem.settings import available_threads
from ropf.results.flow_result import FlowResult
from ropf.results.flow_tables import outage_tables, state_tables
from ropf.workers.fallback import Fallback


def power_flow(
    network: Network,
    *,
    flow_limit: FlowLimit | None = None,
    ignore_reactive_limits: bool = False,
    voltage_limits: VoltageLimits | None = None,
    rating: Rating = "a",
    contingencies: Contingencies | None = None,
    emergency_voltage: float | None = None,
    emergency_rating: Literal["a", "b", "c"] | float | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
    stop: threading.Event | None = None,
) -> FlowResult:
    """The AC power flow, with devices where they stand, reactive limits, remote regulation and a shared imbalance.

    A grid without a solution gives a result that has not `converged`, with the `reason`. Bad input raises `InputError`.

    Args:
        network: From `read_case`.
        flow_limit: What a branch's rating limits. By default, what the file's format means.
        ignore_reactive_limits: Units hold their set points whatever reactive power that takes.
        voltage_limits: Limits that replace the case's: a CSV file, or dicts with the keys at, vmin and vmax.
        rating: Which of the branches' ratings holds.
        contingencies: "n-1", "branches", the file of a list, or dicts with the keys name, kind and at.
        emergency_voltage: How much wider the voltage limits are after an outage, in per unit. By default they are the
            file's emergency limits, or else its normal ones.
        emergency_rating: The rating after an outage, or a factor on the normal one. By default the file's highest.
        threads: How many run outages; all processors by default. With an executor, the number of its workers.
        executor: Runs the outages in place of threads, such as a `Cluster`.
        progress: Called in the caller's thread, with the number of outages that are done and the number of all.
        stop: Set it to get the outages that are done so far.
    """
    began = time.perf_counter()
    if not isinstance(network, Network):
        raise InputError(f"power_flow takes a network, not {type(network).__name__}: call ropf.read_case first")
    given: dict[str, Any] = {"flow_limit": flow_limit, "ignore_reactive_limits": ignore_reactive_limits}
    given |= {"emergency_voltage": emergency_voltage, "emergency_rating": emergency_rating}
    options = {name: OPTIONS[name].checked(value) for name, value in given.items()}
    threads = OPTIONS["threads"].checked(threads) or getattr(executor, "slots", None) or available_threads()
    outages = ContingencyList() if contingencies is None else read_contingencies(contingencies, network)
    options |= {
        "flow_limit": flow_limit or network.rating,
        "contingencies": _name(contingencies),
        "outages": len(outages),
    }

    rows = None if voltage_limits is None else limit_rows(voltage_limits)
    filed, (network, limited) = network, with_own_limits(network, rows, OPTIONS["rating"].checked(rating))
    options |= {"rating": rating, "voltage_limits": [row.stated() for row in rows or ()] or None}

    flow = PowerFlow(network)
    solution, normal = flow.solve(reactive_limits=not ignore_reactive_limits), Limits.normal(network, flow_limit)
    said, found = [*limited, *outages.warnings, *solution.warnings], dict[str, Any]()
    if solution.converged:
        found |= state_tables(solution, normal) | {"violation": normal.violation(solution), "_state": _state(solution)}
        found["losses_mw"] = solution.losses * network.base_mva
        found["imbalance_mw"] = float(solution.imbalance.sum() * network.base_mva)
    else:
        found["reason"] = " ".join([f"{solution.reason[0].upper()}{solution.reason[1:]}.", *diagnose(flow, solution)])
        said += ["no outage is run, because the intact grid has no solution"] * bool(outages)
    if outages and solution.converged:
        limits = emergency_limits(filed, network, flow_limit, options["emergency_voltage"], options["emergency_rating"])
        screening = screen(
            *(flow, solution, outages, limits),
            threads=threads,
            executor=executor and Fallback(executor, Inline(), said.append),
            should_stop=stop.is_set if stop else None,
            progress=(lambda done: progress(done, len(outages))) if progress else None,
        )
        found |= outage_tables(solution, screening, limits)
        found |= {"outage_violation": screening.total, "ending": "finished" if screening.is_complete else "stopped"}
    for message in said:
        warnings.warn(message, CaseWarning, stacklevel=2)
    return FlowResult(
        converged=solution.converged,
        iterations=solution.iterations,
        seconds=time.perf_counter() - began,
        case={"name": network.name, "load_scale": network.load_scale, **network.read_with},
        options=options,
        warnings=(*network.warnings, *said),
        **found,
    )


def _name(contingencies: Contingencies | None) -> str | None:
    if isinstance(contingencies, str | os.PathLike):
        return os.fspath(contingencies)
    return None if contingencies is None else "a list"


def _state(solution: FlowSolution) -> State:
    """What is dead keeps the state and the schedule that its file gives it."""
    network, live, count = solution.network, solution.energised, len(solution.network.generators)
    injectors = Injectors.of(network)
    power = np.where(solution.running, solution.pg + 1j * solution.qg, injectors.pg + 1j * injectors.qg)
    return State(
        network,
        np.where(live, solution.vm, network.buses.vm),
        np.where(live, solution.va, network.buses.va),
        power[:count].real,
        power[:count].imag,
        np.array([bank.initial for bank in network.banks], dtype=np.int64),
        np.array([tap.initial for tap in network.taps], dtype=np.int64),
        power[count:].reshape(-1, 2),
        new_set_points={},
    )
