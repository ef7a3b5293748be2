"""Schedules of whole days. Each row runs in a process of its own, so that its memory is its own.

python -m benchmarks.days [ROW ...] [--threads N] [--time-limit S]

200, 200-range, 200-taps   case_ACTIVSg200 over 24 hours of its scenarios, with free set points
simbench                   1-MV-semiurb over 96 quarter hours; `runpp` judges every saved period
2000                       case_ACTIVSg2000 on the peak day of its scenarios, for which its units are committed
24, 240                    case_ACTIVSg200 over so many hours, until it has a verified schedule and a bound
"""

import argparse
import multiprocessing
import resource
import tempfile
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

import ropf
from benchmarks.tables import number, print_table
from ropf.report.markup import change

_FREE = {"set_points": "free", "gap": 1e-3, "time_limit": 120, "taps": False, "max_moves": 4}
_TAPS = {"taps": True, "tap_range": (0.9, 1.1, 0.0125), "max_moves": 12}
ROWS: dict[str, dict[str, Any]] = {
    "200": _FREE | {"set_point_range": None},
    "200-range": _FREE,
    "200-taps": _FREE | _TAPS | {"set_point_range": None},
    "simbench": {"max_moves_each": 4, "hours": 0.25, "time_limit": 120},
    "2000": {"max_moves": 12, "time_limit": 600, "periods": (5353, 5376)},
    "24": {"max_moves": 4, "periods": (1, 24)},
    "240": {"max_moves": 4, "periods": (1, 240)},
}


def simbench_day() -> list[ropf.Network]:
    import simbench

    net, networks = simbench.get_simbench_net("1-MV-semiurb--0-sw"), []
    values = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    del net["profiles"]  # a year of them would go into every saved period
    for step in range(96):
        for (table, column), series in values.items():
            if series.shape[1]:
                net[table][column] = series.loc[step]
        networks.append(ropf.read_case(net))
    return networks


def runpp_difference(networks: list[ropf.Network], result: ropf.Schedule) -> float:
    import pandapower

    worst = 0.0
    with tempfile.TemporaryDirectory() as folder:
        for path, network, state in zip(
            ropf.save_cases(networks, result, folder), networks, result.states, strict=True
        ):
            pandapower.runpp(net := pandapower.from_json(str(path)), numba=False)
            ours = np.array(state["vm"])[[network.names("bus").find(bus) for bus in net.res_bus.index]]
            worst = max(worst, np.abs(net.res_bus.vm_pu - ours).max())
    return worst


def row(name: str, changes: dict[str, Any]) -> list[object]:
    warnings.simplefilter("ignore")
    options, stop = ROWS[name] | changes, threading.Event()
    if name == "simbench":
        networks = simbench_day()
    else:
        case = "ACTIVSg2000" if name == "2000" else "ACTIVSg200"
        networks = [ropf.read_case(f"case_{case}")]
        options = {"profile": f"scenarios_{case}", "periods": (1, 24)} | options
    if name in ("24", "240"):
        options["progress"] = lambda state: state.minimising == "objective" and state.lower_bound and stop.set()
    result = ropf.schedule(networks, stop=stop, **options)
    own, worker = (resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    memory = (own + worker * result.options["threads"]) / 2**20
    bounded = [own["seconds"] for own in result.history if own["minimising"] == "objective" and own["lower_bound"]]
    return [
        *(name, len(result.periods), result.moves, change(result.as_operated_violation, result.violation, ".4f")),
        *(change(result.as_operated_losses_mwh, result.losses_mwh, ".4f"), number(result.gap, ".1e")),
        *(number(value, ".1f") for value in (result.history[0]["seconds"], min(bounded, default=None), result.seconds)),
        *(number(memory, ".2f"), len(ropf.check(networks, result))),
        number(runpp_difference(networks, result) if name == "simbench" else None, ".0e"),
    ]


def in_own_process(name: str, changes: dict[str, Any]) -> list[object]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(row, name, changes).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rows", nargs="*", default=list(ROWS))
    for flag, kind in (("--threads", int), ("--time-limit", float)):
        parser.add_argument(flag, type=kind, default=argparse.SUPPRESS)
    parser.add_argument("--verbose", action="store_true", default=argparse.SUPPRESS)
    changes = vars(parser.parse_args())
    names = changes.pop("rows")
    header = ["row", "periods", "moves", "violation", "losses, MWh", "gap", "first schedule, s", "first bound, s", "s"]
    print_table([*header, "GB", "faults", "runpp, p.u."], (in_own_process(name, changes) for name in names))


if __name__ == "__main__":
    main()
