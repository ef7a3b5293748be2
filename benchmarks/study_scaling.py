"""Times one study on one local worker, two local workers and a two-worker Dask cluster on loopback.

    python -m benchmarks.study_scaling

Each time is that of the whole `ropf study` process, with its workers' start; the Dask cluster is up before.
The exit status is 1 if a status differs, or if two objectives are further apart than their gaps allow.
"""

import argparse
import csv
import logging
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CASES = ["case30", "case57"]
MAX_SHUNTS = [0, 1, 2, 3]
LOAD_SCALES = [1.0, 0.98, 0.96, 0.94, 0.92, 0.9]
# Two solutions that are both within the feasibility tolerance can differ by this share of their cost.
NOISE = 1e-6

Rows = list[dict[str, str]]


def timed_study(study: Path, name: str, *flags: str) -> tuple[float, Rows]:
    out, began = study.with_name(name), time.perf_counter()
    command = [sys.executable, "-m", "ropf", "study", str(study), "--out", str(out), *flags]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    seconds = time.perf_counter() - began
    with open(out / "summary.csv", encoding="utf-8-sig", newline="") as file:
        return seconds, list(csv.DictReader(file))


def timed_on_dask(study: Path) -> tuple[float, Rows]:
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.ERROR,
    ) as cluster:
        return timed_study(study, "dask", "--scheduler", cluster.scheduler_address)


def agree(first: dict[str, str], second: dict[str, str]) -> bool:
    if first["status"] != second["status"] or not first["objective"]:
        return first["status"] == second["status"]
    costs = [float(row["objective"]) for row in (first, second)]
    allowed = max(float(row["gap"] or 0) for row in (first, second)) + NOISE
    return abs(costs[0] - costs[1]) <= allowed * max(map(abs, costs))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--loads",
        type=int,
        choices=range(1, len(LOAD_SCALES) + 1),
        default=len(LOAD_SCALES),
        help=f"how many load levels, of {len(CASES) * len(MAX_SHUNTS)} runs each (default: all)",
    )
    scales = LOAD_SCALES[: parser.parse_args().loads]
    with tempfile.TemporaryDirectory() as folder:
        study = Path(folder, "study.toml")
        # Compiles whatever is not in the cache yet.
        study.write_text(f"cases = {CASES[-1:]}\nmax_shunts = 1\n")
        timed_study(study, "warm-up", "--workers", "1")
        study.write_text(f"cases = {CASES}\nmax_shunts = {MAX_SHUNTS}\nload_scale = {scales}\n")
        timings = {
            "one local worker": timed_study(study, "one", "--workers", "1"),
            "two local workers": timed_study(study, "two", "--workers", "2"),
            "two Dask workers": timed_on_dask(study),
        }
    alone, reference = timings["one local worker"]
    print("| workers | seconds | speed-up | runs that agree |\n| --- | --- | --- | --- |")
    agreeing = {name: sum(map(agree, reference, rows)) for name, (_, rows) in timings.items()}
    for name, (seconds, _) in timings.items():
        print(f"| {name} | {seconds:.1f} | {alone / seconds:.2f} | {agreeing[name]} of {len(reference)} |")
    return int(min(agreeing.values()) < len(reference))


if __name__ == "__main__":
    sys.exit(main())
