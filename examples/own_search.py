"""A caller's own best-first search over `ropf.Relaxation`.

It finds the shunt setting whose relaxation is cheapest, which bounds every setting from below. Then
`ropf.solve` turns that setting into a verified operating point.

    python examples/own_search.py [CASE [K]]
"""

import heapq
import itertools
import sys

import ropf


def cheapest_setting(network, variant):
    """The shunt states by bus, and a certified bound for the whole problem. None if it is infeasible."""
    relaxation = ropf.Relaxation(network, variant, threads=1)
    order, queue = itertools.count(), []

    def visit(fixed, parent=None):
        found = relaxation.solve(fixed, warm=parent, time_limit=60)
        if found.status != "infeasible":
            heapq.heappush(queue, (found.bound, next(order), fixed, found))

    visit({})
    while queue:
        bound, _, fixed, found = heapq.heappop(queue)
        free = [row for row in found.shunts if row["bus"] not in fixed]
        if not free:
            return fixed, bound
        bus = min(free, key=lambda row: abs(row["value"] - 0.5))["bus"]
        for on in (True, False):
            visit(fixed | {bus: on}, found)
    return None


def main(case="case57", k="1"):
    network, variant = ropf.read_case(case), ropf.MaxShunts(int(k))
    if (found := cheapest_setting(network, variant)) is None:
        print("proved infeasible")
        return
    setting, bound = found
    print(f"bound {bound:.4f}, with shunts on at", *sorted(bus for bus, on in setting.items() if on))
    print(ropf.solve(network, variant, known=setting, threads=1, time_limit=60).summary())


if __name__ == "__main__":
    main(*sys.argv[1:])
