"""What the benchmark commands share: rows that are kept on disk, and Markdown tables."""

import json
import math
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from ropf.io import write_atomically

RUNS = Path(os.environ.get("ROPF_BENCHMARK_RUNS") or Path(__file__).parent / "runs")


def remembered(folder: Path, name: str, measure: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """The row stored under this name, measured first if there is none. Delete its file to measure again."""
    path = folder / f"{name}.json"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        write_atomically(path, json.dumps(measure()))
    return json.loads(path.read_text())


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print each row as soon as it is there."""
    print(f"| {' | '.join(header)} |\n|{' --- |' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def number(value: float | None, form: str = ".2f") -> str:
    """An empty cell stands for no value."""
    return "" if value is None or not math.isfinite(value) else format(value, form)
