"""Grids of two to four buses, each with one thing that is easily misread."""

from pathlib import Path

from tests.io.powsybl.models import pd, pp

FILES = Path(__file__).with_name("files")


def _add_bus(grid, level, kv):
    grid.create_voltage_levels(
        id=level,
        substation_id="S",
        topology_kind="BUS_BREAKER",
        nominal_v=kv,
        low_voltage_limit=0.9 * kv,
        high_voltage_limit=1.1 * kv,
    )
    grid.create_buses(id=level.lower(), voltage_level_id=level)


def source_and_line():
    """A 220 kV source at bus a that feeds bus b."""
    grid = pp.network.create_empty()
    grid.create_substations(id="S")
    _add_bus(grid, "A", 220)
    _add_bus(grid, "B", 220)
    grid.create_generators(
        id="G",
        voltage_level_id="A",
        bus_id="a",
        min_p=0,
        max_p=500,
        target_p=100,
        target_v=225,
        voltage_regulator_on=True,
    )
    grid.create_lines(
        id="L",
        voltage_level1_id="A",
        bus1_id="a",
        voltage_level2_id="B",
        bus2_id="b",
        r=4,
        x=30,
        g1=0,
        b1=0,
        g2=0,
        b2=0,
    )
    return grid


def three_windings(name="A3"):
    """A transformer from b to c at 110 kV and d at 20 kV, where the load is."""
    grid = source_and_line()
    _add_bus(grid, "C", 110)
    _add_bus(grid, "D", 20)
    ends = {
        "voltage_level1_id": "B",
        "bus1_id": "b",
        "voltage_level2_id": "C",
        "bus2_id": "c",
        "voltage_level3_id": "D",
        "bus3_id": "d",
    }
    grid.create_3_windings_transformers(
        id=name,
        rated_u0=220,
        rated_u1=220,
        rated_u2=110,
        rated_u3=20,
        r1=1,
        x1=20,
        r2=1,
        x2=5,
        r3=2,
        x3=30,
        **ends,
        **dict.fromkeys(("g1", "g2", "g3", "b1", "b2", "b3"), 0),
    )
    grid.create_loads(id="LD", voltage_level_id="D", bus_id="d", p0=60, q0=30)
    return grid


def open_shunt(level="C", kv=110):
    """A disconnected 20 MVAr capacitor at the second winding."""
    grid, index = three_windings(), pd.Index(["CAP"], name="id")
    place = {"voltage_level_id": level, "bus_id": level.lower(), "model_type": "LINEAR", "section_count": 1}
    model = {"g_per_section": 0.0, "b_per_section": 20 / kv**2, "max_section_count": 1}
    grid.create_shunt_compensators(pd.DataFrame(place, index=index), pd.DataFrame(model, index=index))
    grid.update_shunt_compensators(id="CAP", connected=False)
    return grid


def rectifier_curve():
    """A rectifier that draws 40 MW is at P = −40 on its curve, where it has ±16.67 MVAr."""
    grid = source_and_line()
    grid.create_loads(id="LB", voltage_level_id="B", bus_id="b", p0=60, q0=40)
    grid.create_vsc_converter_stations(
        id="REC", voltage_level_id="B", bus_id="b", loss_factor=1, voltage_regulator_on=True, target_v=235, target_q=0
    )
    grid.create_vsc_converter_stations(
        id="INV", voltage_level_id="A", bus_id="a", loss_factor=1, voltage_regulator_on=False, target_q=0
    )
    grid.create_hvdc_lines(
        id="H",
        converter_station1_id="REC",
        converter_station2_id="INV",
        r=1,
        nominal_v=150,
        max_p=60,
        target_p=40,
        converters_mode="SIDE_1_RECTIFIER_SIDE_2_INVERTER",
    )
    grid.create_curve_reactive_limits(id=["REC"] * 3, p=[-60.0, 0, 60], min_q=[-10.0, -30, -50], max_q=[10.0, 30, 50])
    return grid


def condenser():
    """A condenser regulates at 0 MW although its least output is above that. The grid has a solution."""
    grid = source_and_line()
    grid.create_loads(id="LB", voltage_level_id="B", bus_id="b", p0=200, q0=260)
    grid.create_generators(
        id="SC",
        voltage_level_id="B",
        bus_id="b",
        min_p=10,
        max_p=50,
        target_p=0,
        target_q=0,
        target_v=200,
        voltage_regulator_on=True,
        condenser=True,
    )
    grid.create_minmax_reactive_limits(id="SC", min_q=-100, max_q=100)
    grid.update_generators(id="G", target_v=235)
    return grid
