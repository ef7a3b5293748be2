"""A made-up result with every kind of advice, in round numbers."""

import ropf


def _shunt(bus, rating, before, after, positions, worth, name):
    powers = {"gs_mw": rating.real, "bs_mvar": rating.imag, "g_mw": after.real, "b_mvar": after.imag}
    powers |= {"initial_g_mw": before.real, "initial_b_mvar": before.imag}
    states = {"on": bool(after), "initially_on": bool(before), "switchable": True}
    states |= {"initial_position": positions[0], "position": positions[1]}
    return {"bus": bus, **states, **powers, "worth": worth, "needed": worth and False, "id": name}


def advice(name=None):
    """`name` takes the place of an id of each kind of element."""
    north, south = name or "=north", "south"
    ends = {"from_bus": north, "to_bus": south}
    flows = {"pf_mw": -49.0, "qf_mvar": 5.0, "pt_mw": 50.0, "qt_mvar": 0.0}
    tap = {"side": "to", "ratio": 1.0375, "initial_ratio": 0.975, "position": 3, "initial_position": -2}
    problem = {"model": "matpower", "flow_limit": "mva", "objective": "losses", "max_shunts": None, "max_moves": 4}
    limit = {"quantity": "flow_mva", "side": "max", "element": "branch", "number": 2, "limit": 50.0}
    tables = {
        "buses": [{"bus": bus, "vm": 1.1, "vm_min": 0.9, "vm_max": 1.1} for bus in (north, south, "007")],
        "shunts": [
            _shunt("007", 2 + 0j, 2 + 0j, 0j, (1, 0), 0.25, ""),
            _shunt(south, 40j, 10j, 30j, (1, 3), 0.75, name or "C1"),
            _shunt(south, -9j, 0j, 0j, (0, 0), None, "R1"),
        ],
        "taps": [{"branch": 1, **ends, **tap, "worth": None, "needed": True, "id": name or "T 1"}],
        "links": [{"link": 1, **ends, **flows, "id": name or "HVDC"}],
        "branches": [{"branch": 2, **ends, **flows, "loading_percent": 100.0, "id": name or "L 2"}],
        "binding": [{**limit, "id": name or "L 2"}],
        "history": [{"seconds": 1.0, "objective": 10.0, "lower_bound": 9.75}],
    }
    return ropf.Result(
        status="feasible",
        objective=10.0,
        lower_bound=9.75,
        gap=0.025,
        as_is_objective=11.5,
        nodes=3,
        seconds=2.0,
        gave_up="the solver stalled; try another",
        losses_mw=10.0,
        case={"name": "grid"},
        problem={**problem, "switchable": None, "plan": None, "taps": True},
        options={"gap": 1e-4, "absolute_gap": 1e-5},
        **{key: ropf.Table(rows) for key, rows in tables.items()},
    )
