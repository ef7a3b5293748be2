"""Power flows on a RAW file that share no code with ropf. All but `controlled_flow` take version 33 with commas."""

from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks.raw_readers import by_powerio, powsybl_network

_NAMES = (
    *("BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", "TRANSFORMER", "AREA", "TWO-TERMINAL DC", "VSC DC LINE"),
    *("IMPEDANCE CORRECTION", "MULTI-TERMINAL DC", "MULTI-SECTION LINE", "ZONE", "INTER-AREA TRANSFER", "OWNER"),
    *("FACTS DEVICE", "SWITCHED SHUNT", "GNE", "INDUCTION MACHINE"),
)
# The places of sections.
_FIXED_SHUNTS, _MACHINES, _TRANSFORMERS, _CORRECTIONS, _SWITCHED_SHUNTS = 2, 3, 5, 9, 16


def _sections(path: Path) -> tuple[list[str], list[list[list[str]]]]:
    """The first three lines, and the fields of each line of each section."""
    lines, sections = path.read_text(encoding="utf-8").splitlines(), [[]]
    for line in lines[3:]:
        if line.partition("/")[0].strip() == "0":
            sections.append([])
        elif line.strip() != "Q":
            sections[-1].append(line.split(","))
    return lines[:3], sections


def frozen(path: Path, target: Path, *, shunts: bool = True) -> Path:
    """A copy with two-winding impedances already corrected by angle, and with fixed `shunts` for the switched ones.

    pypowsybl would move BINIT to a section of its own, and neither reader applies correction tables.
    """
    head, sections = _sections(path)
    if shunts:
        switched, sections[_SWITCHED_SHUNTS] = sections[_SWITCHED_SHUNTS], []
        sections[_FIXED_SHUNTS] += [[bus, "'SW'", on, "0.0", rest[5]] for bus, _, _, on, *rest in switched]
    tables = {int(row[0]): np.array(row[1:], dtype=float).reshape(-1, 2) for row in sections[_CORRECTIONS]}
    lines, at = sections[_TRANSFORMERS], 0
    while at < len(lines):
        first, impedance, winding = lines[at : at + 3]
        if int(first[2]) == 0 and (points := tables.get(int(winding[13]))) is not None:
            factor = np.interp(float(winding[2]), *points[points[:, 1] != 0].T)
            impedance[:2], winding[13] = (str(float(value) * factor) for value in impedance[:2]), "0"
        at += 5 if int(first[2]) else 4
    sections[_CORRECTIONS] = []
    # powerio finds the sections by these comments.
    ends = [f"0 / END OF {name} DATA, BEGIN {following} DATA" for name, following in pairwise(_NAMES)]
    body = [line for section, end in zip(sections, ends, strict=False) for line in (*map(",".join, section), end)]
    target.write_text("\n".join([head[0], "", "", *body, "Q", ""]), encoding="utf-8")
    return target


def powsybl_flow(path: Path) -> dict[int, complex]:
    """The voltages of Open Load Flow from magnitudes of 1, with taps and shunts locked and no reactive limits."""

    grid, _, numbers = powsybl_network(path)
    # pypowsybl does not import RMPCT, and adds up the shares of a plant's machines.
    machines = [row for row in _sections(path)[1][_MACHINES] if int(row[14])]
    count = Counter(int(row[0]) for row in machines)
    shares = {f"B{int(row[0])}": float(row[15]) / count[int(row[0])] for row in machines}
    at = grid.get_generators(attributes=["bus_breaker_bus_id", "connected"]).query("connected")["bus_breaker_bus_id"]
    grid.create_extensions("coordinatedReactiveControl", generator_id=list(at.index), q_percent=list(at.map(shares)))
    return _open_load_flow(grid, numbers, automatic=False)


def shunt_steps(path: Path) -> dict[str, tuple[list[float], float]]:
    """PSS/E's settings of each switched shunt and its BINIT, in MVAr, by pypowsybl's id.

    pypowsybl switches capacitors on while all the reactors still are, so it lacks a mixed shunt's upper steps.
    """
    found = {}
    for bus, *fields in _sections(path)[1][_SWITCHED_SHUNTS]:
        present, *blocks = map(float, fields[8:])
        steps = np.repeat(blocks[1::2], np.array(blocks[::2], dtype=int))
        found[f"B{int(bus)}-SwSH1"] = sorted([0.0, *steps[steps < 0].cumsum(), *steps[steps > 0].cumsum()]), present
    return found


def controlled_flow(
    path: Path,
    steps: dict[str, tuple[list[float], float]] | None = None,
    shunt_mode: str = "WITH_GENERATOR_VOLTAGE_CONTROL",
) -> tuple[dict[int, complex], list[str]]:
    """The voltages of Open Load Flow with reactive limits and tap and shunt control on, and the devices that move.

    Phase shifters are locked, because pypowsybl has them regulate a flow at CONT, and not their own.
    """
    grid, _, numbers = powsybl_network(path)
    kv = grid.get_shunt_compensators()["voltage_level_id"].map(grid.get_voltage_levels()["nominal_v"])
    for name, (settings, present) in (steps or {}).items():
        for section, mvar in enumerate(settings, start=1):
            grid.update_non_linear_shunt_compensator_sections(id=name, section=section, b=mvar / kv[name] ** 2)
        grid.update_shunt_compensators(id=name, section_count=1 + int(abs(np.array(settings) - present).argmin()))
    voltages, moved = _open_load_flow(grid, numbers, automatic=True, shuntVoltageControlMode=shunt_mode), []
    for table, before, after in (
        (grid.get_shunt_compensators(), "section_count", "solved_section_count"),
        (grid.get_ratio_tap_changers(), "tap", "solved_tap_position"),
    ):
        moved += list(table.index[table[after].notna() & (table[before] != table[after])])
    return voltages, moved


def _open_load_flow(grid, numbers: list[int], *, automatic: bool, **options: str) -> dict[int, complex]:
    import pypowsybl

    parameters = pypowsybl.loadflow.Parameters(
        distributed_slack=False,
        use_reactive_limits=automatic,
        transformer_voltage_control_on=automatic,
        shunt_compensator_voltage_control_on=automatic,
        phase_shifter_regulation_on=False,
        twt_split_shunt_admittance=False,
        voltage_init_mode=pypowsybl.loadflow.VoltageInitMode.DC_VALUES,
        provider_parameters={
            "newtonRaphsonConvEpsPerEq": "1e-9",
            "generatorsWithZeroMwTargetAreNotStarted": "false",
            "reactiveRangeCheckMode": "MAX",
            **options,
        },
    )
    status = pypowsybl.loadflow.run_ac(grid, parameters)[0].status.name
    if status != "CONVERGED":
        raise ArithmeticError(f"the load flow ends as {status}")
    grid.per_unit = True
    buses = grid.get_bus_breaker_view_buses()
    return dict(zip(numbers, buses["v_mag"] * np.exp(1j * buses["v_angle"]), strict=True))


def newton_flow(path: Path) -> dict[int, complex]:
    """A root of the power-flow equations on powerio's reading, by SciPy, from magnitudes of 1.

    Plants hold VS at their regulated bus, and those that hold the same bus share by RMPCT, as in PSS/E.
    """
    import powerio
    from scipy.optimize import root

    case, model = powerio.parse(str(path), format="psse").value, by_powerio(path)
    place, count = {number: k for k, number in enumerate(model.numbers)}, len(model.numbers)
    kind, stored = np.array([bus["kind"] for bus in case.buses]), np.radians([bus["va"] for bus in case.buses])
    plants = {}
    for unit, fields in zip(case.generators, _sections(path)[1][_MACHINES], strict=True):
        share = float(fields[15]) / 100
        if unit["in_service"] and kind[place[unit["bus"]]] != "PQ":
            plants[place[unit["bus"]]] = (place[unit["regulated_bus"] or unit["bus"]], unit["vg"], share)
    first = {target: bus for bus, (target, _, _) in reversed(plants.items())}

    def residual(x):
        voltage = x[:count] * np.exp(1j * x[count:])
        given = voltage * np.conj(model.admittance @ voltage) + model.load
        p, q = (given - model.generation).real, (given - model.generation).imag
        p[kind == "REF"] = (x[count:] - stored)[kind == "REF"]
        for bus, (target, held, share) in plants.items():
            lead = first[target]
            q[bus] = x[target] - held if bus == lead else given[bus].imag * plants[lead][2] - given[lead].imag * share
        return np.concatenate([p, q])

    found = root(residual, np.concatenate([np.ones(count), stored]), tol=1e-11)
    if np.abs(found.fun).max() > 1e-7:
        raise ArithmeticError(found.message)
    return dict(zip(model.numbers, found.x[:count] * np.exp(1j * found.x[count:]), strict=True))
