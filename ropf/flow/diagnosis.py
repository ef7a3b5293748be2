"""Finds out why a power flow has no solution, by solving easier ones."""

from dataclasses import replace

import numpy as np

from ropf.errors import listing
from ropf.flow.injectors import injector_names, reactive_limits
from ropf.flow.solution import FlowSolution
from ropf.flow.solver import LOW_VOLTAGE, PowerFlow
from ropf.network import Network

# Each halves the interval, so this many find the largest load to a per cent.
_BISECTIONS = 7
_WEAKEST = 3


def diagnose(flow: PowerFlow, failed: FlowSolution) -> list[str]:
    """Sentences on what stands in the way of a solution, which add to the failure's `reason`."""
    if not failed.iterations:
        return []
    found = [_reactive_lack(flow, failed.network)] if failed.reactive_limits else []
    return [text for text in (*found, _largest_load(flow, failed)) if text]


def _reactive_lack(flow: PowerFlow, network: Network) -> str:
    free = flow.solve(network, reactive_limits=False)
    if not free.converged:
        return "There is none without reactive limits either."
    lower, upper = reactive_limits(network, free.pg)
    beyond = np.where(free.regulation.source >= 0, free.qg - np.clip(free.qg, lower, upper), 0.0) * network.base_mva
    names, order = injector_names(network), np.argsort(-np.abs(beyond), kind="stable")[: np.count_nonzero(beyond)]
    units = [f"{names[k]} ({beyond[k]:+.4g} MVAr)" for k in order]
    return "There is one without reactive limits" + (
        f", which {listing('unit', units)} would exceed." if units else "."
    )


def _largest_load(flow: PowerFlow, failed: FlowSolution) -> str:
    network, low, high, best = failed.network, 0.0, 1.0, None
    for _ in range(_BISECTIONS):
        share = (low + high) / 2
        trial = flow.solve(_scaled(network, share), start=best, reactive_limits=failed.reactive_limits)
        if trial.converged and trial.vm[trial.energised].min() >= LOW_VOLTAGE:
            low, best = share, trial
        else:
            high = share
    if best is None:
        return "Less load does not help, so look at the ratios, the impedances, the shunts and the set points."
    live, names = np.flatnonzero(best.energised), network.names("bus").keys
    weakest = [f"{names[k]} ({best.vm[k]:.3f} p.u.)" for k in live[np.argsort(best.vm[live])[:_WEAKEST]]]
    return (
        f"There is one with {int(100 * low)}% of the load and generation, where the voltage is lowest at "
        f"{listing('bus', weakest)}."
    )


def _scaled(network: Network, share: float) -> Network:
    buses, units = network.buses, network.generators
    outputs = {name: share * getattr(units, name) for name in ("pg", "qg", "pmin", "pmax")}
    buses = replace(buses, pd=share * buses.pd, qd=share * buses.qd)
    return replace(network, buses=buses, generators=replace(units, **outputs))
