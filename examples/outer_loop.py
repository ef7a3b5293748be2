"""ropf inside an outer loop: the most load that a new site can draw before its price passes a limit.

Each step of the bisection solves the same grid with one other load, so one `ropf.Solver` serves them all. The price is
the mean cost of the site's power, and every cost behind it is proved within the gap.
"""

import ropf

SITE, LIMIT_PER_MWH, MOST_MW = 44, 43.0, 200.0


def largest_load(network: ropf.Network, bus: int, price_limit: float, most_mw: float) -> tuple[float, int]:
    """In MW, to within one; and the number of solves."""
    present = network.buses.pd[network.bus_index([bus])[0]] * network.base_mva
    low, high, solves = 0.0, most_mw, 1
    with ropf.Solver(network, ropf.FixedShunts(), gap=1e-5, time_limit=60) as solver:
        without = solver.solve().objective
        while high - low > 1:
            added = (low + high) / 2
            solver.update(pd_mw={bus: present + added})
            result, solves = solver.solve(), solves + 1
            is_affordable = result.objective is not None and result.objective - without <= price_limit * added
            low, high = (added, high) if is_affordable else (low, added)
    return low, solves


def main() -> None:
    load, solves = largest_load(ropf.read_case("case118"), SITE, LIMIT_PER_MWH, MOST_MW)
    print(f"bus {SITE} can draw {load:.0f} MW more at {LIMIT_PER_MWH:.0f} a MWh; {solves} solves")


if __name__ == "__main__":
    main()
