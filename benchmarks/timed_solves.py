"""Times solves inside one warm process, for `benchmarks.speed`. It needs only the public names of any release.

Each line of standard input is a request in JSON, and is answered by one line.
"""

import json
import sys
import time
import warnings
from typing import Any

import ropf


def answer(request: dict[str, Any]) -> dict[str, Any]:
    """The quickest of some solves. Reading the case is not timed."""
    network, seconds = ropf.read_case(request["case"]), []
    kind, *arguments = request["variant"]
    while len(seconds) < request["repeats"] and sum(seconds) < request["repeat_within"]:
        began = time.perf_counter()
        result = ropf.solve(network, getattr(ropf, kind)(*arguments), **request["options"])
        seconds.append(time.perf_counter() - began)
    return {"seconds": min(seconds), "status": result.status, "objective": result.objective, "gap": result.gap}


def main() -> None:
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        print(json.dumps(answer(json.loads(line))), flush=True)


if __name__ == "__main__":
    main()
