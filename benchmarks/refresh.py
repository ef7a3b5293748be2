"""Measures the tables of docs/benchmarks.md again, and writes them in place. Run it on a quiet machine.

python -m benchmarks.refresh [NAME ...]
"""

import argparse
import os
import re
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from ropf.io import write_atomically

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "benchmarks.md"
_MEASURED = re.compile(
    r"^python (?P<command>-m benchmarks\.(?P<name>\w+)[^\n]*)\n```\n\n"
    r"<!-- output -->\n\n(?P<output>.*?)\n\n<!-- end -->",
    re.M | re.S,
)


def with_output(page: str, name: str, output: str) -> str:
    """Where the page shows a table it gets the output's table, and elsewhere the output's other lines."""
    (match,) = (match for match in _MEASURED.finditer(page) if match["name"] == name)
    lines = [line for line in output.splitlines() if line and line.startswith("|") == match["output"].startswith("|")]
    if not lines:
        raise ValueError(f"{name} printed nothing that the page can show")
    return page[: match.start("output")] + "\n".join(lines) + page[match.end("output") :]


def measure(command: str) -> subprocess.CompletedProcess[str]:
    """Without the rows that earlier runs have kept."""
    with tempfile.TemporaryDirectory() as runs:
        environment = os.environ | {"ROPF_BENCHMARK_RUNS": runs}
        arguments = [sys.executable, *shlex.split(command)]
        return subprocess.run(arguments, cwd=ROOT, env=environment, stdout=subprocess.PIPE, encoding="utf-8")


def main() -> None:
    commands = {match["name"]: match["command"] for match in _MEASURED.finditer(PAGE.read_text(encoding="utf-8"))}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(commands), help=f"some of {', '.join(commands)}")
    names, failed = parser.parse_args().names, []
    if unknown := [name for name in names if name not in commands]:
        parser.error(f"the page has no table of {unknown[0]}")
    for name in names:
        began, ran = time.monotonic(), measure(commands[name])
        print(f"{ran.stdout}\n{name}: {time.monotonic() - began:.0f} s\n", flush=True)
        if ran.returncode:
            failed.append(name)
        else:
            write_atomically(PAGE, with_output(PAGE.read_text(encoding="utf-8"), name, ran.stdout))
    sys.exit(f"failed, and left as they were: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
