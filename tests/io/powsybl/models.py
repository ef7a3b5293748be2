"""PowSyBl's own networks as files, variations on them, and a dense power flow to judge networks by."""

import io
import re
import warnings
import zipfile

import numpy as np
import pytest
from scipy.optimize import root

from ropf.io import read_case
from ropf.io.powsybl.cgmes import name_tap_modes
from ropf.network import State

pp = pytest.importorskip("pypowsybl")
pd = pytest.importorskip("pandas")

BOUNDARY = """<?xml version="1.0" encoding="UTF-8"?>
<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:cim="http://iec.ch/TC57/2013/CIM-schema-cim16#"
 xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#" xmlns:entsoe="http://entsoe.eu/CIM/SchemaExtension/3/1#">
<md:FullModel rdf:about="urn:uuid:{kind}"><md:Model.profile>http://entsoe.eu/CIM/{kind}/3/1</md:Model.profile>
<md:Model.modelingAuthoritySet>boundary</md:Model.modelingAuthoritySet></md:FullModel>
{body}
</rdf:RDF>"""


def built_in(name):
    return getattr(pp.network, f"create_{name}")()


def eurostag():
    return built_in("eurostag_tutorial_example1_network")


def substations():
    return built_in("four_substations_node_breaker_network")


def belgium():
    return built_in("micro_grid_be_network")


def benelux():
    grid = belgium()
    grid.merge(built_in("micro_grid_nl_network"))
    return grid


def edited(grid, *replacements, version=None):
    """For what has no setter. Each pattern must occur in the XIIDM text."""
    text = grid.save_to_string("XIIDM", {"iidm.export.xml.version": version} if version else {})
    for pattern, new in replacements:
        text, count = re.subn(pattern, new, text, count=1, flags=re.S)
        assert count, pattern
    return pp.network.load_from_string("edited.xiidm", text)


def frame(key, count=1, **columns):
    return pd.DataFrame(columns, index=pd.Index([key] * count, name="id"))


def add_changer(grid, key, rho, tap, *, z=0, y=0, **others):
    """The impedance and the admittance go with these powers of the ratio."""
    rho = np.array(rho)
    series, shunt = 100 * (rho**z - 1), 100 * (rho**y - 1)
    changer = frame(key, **{"tap": tap, "low_tap": 0, "oltc": True, "regulating": False, **others})
    grid.create_ratio_tap_changers(changer, frame(key, len(rho), rho=rho, r=series, x=series, g=shunt, b=shunt))


def assorted():
    """IEEE 14 with one of nearly everything that the other networks lack."""
    grid, rho = built_in("ieee14"), np.linspace(0.96, 1.04, 5)
    for key, z, y in (("T4-7-1", 0, 0), ("T4-9-1", 0, -2), ("T5-6-1", 2, -2)):
        grid.update_2_windings_transformers(id=key, g=0.002, b=-0.01)
        add_changer(grid, key, rho, 1, z=z, y=y)
    grid.create_shunt_compensators(
        frame("STEPS", voltage_level_id="VL14", bus_id="B14", model_type="NON_LINEAR", section_count=1),
        non_linear_model_df=frame("STEPS", 3, g=[0.001, 0.002, 0.0], b=[0.02, -0.01, 0.05]),
    )
    grid.update_shunt_compensators(id="B9-SH", connected=False)
    store = {"min_p": -10.0, "max_p": 10.0, "target_p": 4.0, "target_q": 1.0}
    grid.create_batteries(id="STORE", voltage_level_id="VL12", bus_id="B12", **store)
    grid.create_minmax_reactive_limits(id="STORE", min_q=-5.0, max_q=5.0)
    svc = {"b_min": -0.1, "b_max": 0.1, "regulation_mode": "REACTIVE_POWER", "regulating": True, "target_q": -3.0}
    grid.create_static_var_compensators(id="SVC", voltage_level_id="VL10", bus_id="B10", **svc)
    grid.update_lines(id="L2-5-1", connected2=False)
    grid.update_lines(id="L10-11-1", r=0.0, x=0.0)
    grid.update_buses(id="VL13_0", fictitious_p0=2.0, fictitious_q0=1.0)
    line = {"r": 2.0, "x": 20.0, "g": 1e-5, "b": 3e-4, "p0": 8.0, "q0": 2.0}
    grid.create_boundary_lines(
        frame("ABROAD", voltage_level_id="VL5", bus_id="B5", **line),
        frame("ABROAD", min_p=0.0, max_p=50.0, target_p=12.0, target_q=0.0, target_v=138.0, voltage_regulator_on=True),
    )
    return grid


def ucte_text():
    """IEEE 14 as PowSyBl writes it, on UCTE's voltage levels, with a tap changer, a boundary and further blocks."""
    grid = built_in("ieee14")
    grid.remove_elements(["B9-SH", "B8-G", "L7-8-1", "L7-9-1", "T4-7-1"])
    grid.remove_elements(["VL7", "VL8"])
    sites, units = grid.get_substations().index, list(grid.get_generators().index)
    grid.update_substations(id=list(sites), country=["FR"] * len(sites))
    grid.update_generators(id=units, min_p=[0.0] * 4, max_p=[300.0] * 4, target_v=[157.0, 155.0, 150.0, 27.5])
    grid.create_minmax_reactive_limits(id=units, min_q=[-100.0] * 4, max_q=[100.0] * 4)
    levels, lines = grid.get_voltage_levels(), grid.get_lines()
    grid.update_voltage_levels(levels[["nominal_v"]].replace({135.0: 150.0, 12.0: 27.0}))
    grid.update_lines(lines[lines.x < 1][["r", "x"]] * (27 / 12) ** 2)
    grid.update_2_windings_transformers(id=["T4-9-1", "T5-6-1"], rated_u1=[146.0] * 2, rated_u2=[27.0] * 2, x=[2, 1.8])
    text = grid.save_to_string("UCTE", {"ucte.export.naming-strategy": "Counter"}).replace("\r", "")
    # PowSyBl writes a transformer's data for its nodes in the other order.
    text = re.sub(r"(?m)^(F.{7}) (F.{7})( 0 0 27\.00)", r"\2 \1\3", text)
    first, second = re.search(r"##T\n(.{19}).*\n(.{19})", text).groups()
    node = re.search(r"##L\n.{9}(.{8})", text)[1]
    text = text.replace("##L\n", "##ZXX\nXBORDE31 Grenzübergan 0 0        20.0000 5.00000 0.00000 0.00000\n##L\n")
    text = text.replace("##T\n", f"{node} XBORDE31 1 0 1.0000 10.000 50.00000    400\n##T\n")
    return text.partition("##R")[0] + f"##R\n{first} 1.250  8   1\n{second} 1.000 10  -2 152.0\n##E\nFR DE    20.0\n"


def files_of(buffer):
    with zipfile.ZipFile(buffer) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(files, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def boundary_file(kind, elements):
    return BOUNDARY.format(kind=kind, body="\n".join(elements)).encode()


def cgmes_files(grid):
    """With boundary files for the nominal voltages and the border nodes that PowSyBl's own files only refer to."""
    files = {}
    name_tap_modes(grid)
    for part in [grid.get_sub_network(key) for key in grid.get_sub_networks().index] or [grid]:
        files |= files_of(part.save_to_binary_buffer("CGMES", {"iidm.export.cgmes.base-name": f"grid{len(files)}"}))
    if grid.source_format not in ("CGMES", "hybrid") and len(files) == 4:
        return files
    text, levels = b"".join(files.values()).decode(), grid.get_voltage_levels().nominal_v
    pairs = re.findall(r'VoltageLevel rdf:ID="_([^"]+)".*?BaseVoltage rdf:resource="#([^"]+)"', text, re.S)
    bases = {base: levels[level] for level, base in pairs if f'rdf:ID="{base}"' not in text}
    equipment = [
        f'<cim:BaseVoltage rdf:ID="{key}"><cim:BaseVoltage.nominalVoltage>{kv}</cim:BaseVoltage.nominalVoltage>'
        "</cim:BaseVoltage>"
        for key, kv in bases.items()
    ]
    equipment.append('<cim:Line rdf:ID="_border"><cim:IdentifiedObject.name>X</cim:IdentifiedObject.name></cim:Line>')
    lines = grid.get_boundary_lines(all_attributes=True)
    borders, topology = dict(zip(lines["CGMES.TopologicalNode_Boundary"], lines.pairing_key, strict=True)), []
    for node, key in borders.items():
        name = f"<cim:IdentifiedObject.name>{key}</cim:IdentifiedObject.name>"
        equipment.append(
            f'<cim:ConnectivityNode rdf:ID="_c{node}">{name}'
            "<entsoe:ConnectivityNode.boundaryPoint>true</entsoe:ConnectivityNode.boundaryPoint>"
            '<cim:ConnectivityNode.ConnectivityNodeContainer rdf:resource="#_border"/></cim:ConnectivityNode>'
        )
        topology.append(
            f'<cim:TopologicalNode rdf:ID="_{node}">{name}'
            f'<cim:TopologicalNode.BaseVoltage rdf:resource="#{min(bases)}"/>'
            '<cim:TopologicalNode.ConnectivityNodeContainer rdf:resource="#_border"/></cim:TopologicalNode>'
            f'<cim:ConnectivityNode rdf:about="#_c{node}">'
            f'<cim:ConnectivityNode.TopologicalNode rdf:resource="#_{node}"/></cim:ConnectivityNode>'
        )
    nodes = "|".join(borders)
    own = re.compile(f'<cim:TopologicalNode rdf:ID="_({nodes})">.*?</cim:TopologicalNode>'.encode(), re.S)
    files = {name: own.sub(b"", data) for name, data in files.items()}
    files["europe_EQ_BD.xml"] = boundary_file("EquipmentBoundaryOperation", equipment)
    files["europe_TP_BD.xml"] = boundary_file("TopologyBoundary", topology)
    return files


def save(grid, path):
    if path.suffix == ".zip":
        path.write_bytes(zipped(cgmes_files(grid)))
    else:
        grid.save(path, path.suffix[1:].upper())
    return path


def read(path, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return read_case(path, **options)


def load_flow(grid, **provider):
    """With the automatic controls off, from a flat start."""
    parameters = pp.loadflow.Parameters(
        use_reactive_limits=False,
        distributed_slack=False,
        component_mode=pp.loadflow.ComponentMode.ALL_CONNECTED,
        provider_parameters={"newtonRaphsonConvEpsPerEq": "1e-10", **provider},
    )
    assert {result.status.name for result in pp.loadflow.run_ac(grid, parameters)} - {"NO_CALCULATION"} == {"CONVERGED"}
    return grid


def voltage_error(path, network, vm):
    """The largest difference between these voltages and PowSyBl's load flow on a file, over all its buses."""
    grid = load_flow(pp.network.load(path))
    buses = grid.get_buses()
    own = grid.get_bus_breaker_view_buses().bus_id.to_dict() | grid.get_busbar_sections().bus_id.to_dict()
    index = {bus: found for key, bus in own.items() if (found := network.names("bus").find(key)) is not None}
    at = [index[bus] for bus in buses.index]
    return np.abs(buses.v_mag.to_numpy() / network.buses.base_kv[at] - np.asarray(vm)[at]).max()


def as_it_stands(network):
    powers = [
        (complex(-link.p, link.q[0]), complex(link.p * (1 - link.loss_rate) - link.loss, link.q[1]))
        for link in network.links
    ]
    buses, units = network.buses, network.generators
    positions = (np.array([device.initial for device in kind], dtype=int) for kind in (network.banks, network.taps))
    return State(network, buses.vm, buses.va, units.pg, units.qg, *positions, np.array(powers).reshape(-1, 2))


def mismatch(state):
    """The power that is left over at each bus, by the diagram in `Branches`."""
    network, branches = state.network, state.network.branches
    v = state.vm * np.exp(1j * state.va)
    left = -(network.buses.pd + 1j * network.buses.qd) - state.admittance().conj() * state.vm**2
    np.add.at(left, network.generators.bus, state.pg + 1j * state.qg)
    for link, powers in zip(network.links, state.link_power, strict=True):
        np.add.at(left, list(link.buses), powers)
    tap, to_tap = state.ratios()
    near, far = v[branches.from_bus] / (tap * np.exp(1j * branches.shift)), v[branches.to_bus] / to_tap
    current = (near - far) / (branches.r + 1j * branches.x)
    sent = near * (current + near * (0.5j * branches.b + branches.y_from)).conj()
    np.add.at(left, branches.from_bus, -sent - branches.y_terminal.conj() * state.vm[branches.from_bus] ** 2)
    np.add.at(left, branches.to_bus, -far * (-current + far * (0.5j * branches.b + branches.y_to)).conj())
    return left


def moved(network, seed=0):
    """A solved power flow with every device in another position, and other outputs."""
    random, start = np.random.default_rng(seed), as_it_stands(network)
    units, count = network.generators, len(network.buses)

    def next_to(device):
        return device.initial + (-1 if device.initial else 1)

    banks, taps = (np.array([next_to(device) for device in kind], dtype=int) for kind in (network.banks, network.taps))
    pg = start.pg * np.where(units.pmin < units.pmax, random.uniform(0.97, 1.0, len(units)), 1)
    qg = start.qg + np.where(units.qmin < units.qmax, random.uniform(-0.02, 0.02, len(units)), 0)
    link_power = start.link_power + np.array([0.01j * (link.qmin < link.qmax) for link in network.links]).reshape(-1, 1)
    # The largest unit of each island holds its voltage, and balances it.
    islands = network.island[units.bus]
    slack = [max(np.flatnonzero(islands == k), key=lambda unit: pg[unit]) for k in range(len(network.references))]
    free = np.setdiff1d(np.arange(count), units.bus[slack])

    def state(x):
        vm, va, p, q = start.vm * 1.004, start.va.copy(), pg.copy(), qg.copy()
        vm[free], va[free], p[slack], q[slack] = np.split(x, np.cumsum([len(free), len(free), len(slack)]))
        return State(network, vm, va, p, q, banks, taps, link_power)

    x = np.concatenate([start.vm[free], start.va[free], pg[slack], qg[slack]])
    solved = state(root(lambda x: mismatch(state(x)).view(float), x, tol=1e-13).x)
    assert np.abs(mismatch(solved)).max() < 1e-9
    return solved
