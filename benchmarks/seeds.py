"""The command of the benchmarks that solve and save seeded grids, and have another tool confirm each."""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path

AGREEMENT_PU = 1e-6


def run_seeds(round_trip: Callable[[int, Path], float], description: str, judge: str) -> int:
    """`round_trip` takes a seed and a scratch folder, and returns how far the judge's voltages are from ours."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=500)
    parser.add_argument("--first", type=int, default=0)
    options, confirmed = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as folder:
        for done, seed in enumerate(range(options.first, options.first + options.seeds), start=1):
            try:
                error = round_trip(seed, Path(folder))
            except Exception as fault:  # Each library has errors of its own.
                print(f"seed {seed}: {type(fault).__name__}: {fault}", flush=True)
            else:
                if error <= AGREEMENT_PU:
                    confirmed.append(error)
                else:
                    print(f"seed {seed}: {judge} differs by {error:.1e} p.u.", flush=True)
            if done % 50 == 0 or done == options.seeds:
                print(f"{len(confirmed)} of {done} confirmed, to {max(confirmed, default=0):.1e} p.u.", flush=True)
    return int(len(confirmed) < options.seeds)
