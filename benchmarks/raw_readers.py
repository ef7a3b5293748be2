"""What ropf, powerio and pypowsybl each make of a RAW file, in one form."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ropf.network import Network, State


@dataclass(frozen=True)
class Model:
    """Over the file's buses in service, per unit. Star points are eliminated, since each reader scales its own."""

    numbers: list[int]
    admittance: np.ndarray
    load: np.ndarray
    generation: np.ndarray

    def on_buses_of(self, network: Network) -> "Model":
        """In ropf's order, with the buses added up that it fuses and without those that it leaves out."""
        own = ours(network).numbers
        place = [network.names("bus").find(number) for number in self.numbers]
        member = np.array([[at == row for at in place] for row in network.bus_index(own)], dtype=float)
        return Model(own, member @ self.admittance @ member.T, member @ self.load, member @ self.generation)


def _without_stars(matrix: np.ndarray, count: int) -> np.ndarray:
    stars = count + np.flatnonzero(matrix.diagonal()[count:])
    through = np.linalg.solve(matrix[np.ix_(stars, stars)], matrix[stars, :count])
    return matrix[:count, :count] - matrix[:count, stars] @ through


def _stamp(matrix: np.ndarray, ends: list[int], ratios: list[complex], z: complex, shunts: list[complex]) -> None:
    """A π section whose ends have the buses' voltages times `ratios`."""
    inner = np.array([[1, -1], [-1, 1]]) / z + np.diag(shunts)
    matrix[np.ix_(ends, ends)] += np.conj(ratios)[:, None] * inner * ratios


def ours(network: Network) -> Model:
    buses, branches, units = network.buses, network.branches, network.generators
    matrix = np.diag(buses.gs + 1j * buses.bs)
    for k in range(len(branches)):
        ends = [branches.from_bus[k], branches.to_bus[k]]
        ratios = [np.exp(-1j * branches.shift[k]) / branches.tap[k], 1 / branches.to_tap[k]]
        shunts = [0.5j * branches.b[k] + branches.y_from[k], 0.5j * branches.b[k] + branches.y_to[k]]
        _stamp(matrix, ends, ratios, branches.r[k] + 1j * branches.x[k], shunts)
        matrix[ends[0], ends[0]] += branches.y_terminal[k]
    count = len(buses) - sum(map(bool, buses.id))
    generation = np.zeros(len(buses), dtype=complex)
    np.add.at(generation, units.bus, units.pg + 1j * units.qg)
    load = buses.pd + 1j * buses.qd
    return Model(buses.number[:count].tolist(), _without_stars(matrix, count), load[:count], generation[:count])


def stored_state(network: Network) -> State:
    """The state that the file holds."""
    links = [(-k.p + 1j * k.q[0], k.p - k.loss - k.loss_rate * k.p + 1j * k.q[1]) for k in network.links]
    banks, taps = (np.array([each.initial for each in kind], dtype=int) for kind in (network.banks, network.taps))
    buses, units = network.buses, network.generators
    return State(network, buses.vm, buses.va, units.pg, units.qg, banks, taps, np.reshape(links, (-1, 2)))


def by_powerio(path: Path) -> Model:
    import powerio

    case = powerio.parse(str(path), format="psse").value
    place = {bus["id"]: k for k, bus in enumerate(case.buses)}
    load, generation = np.zeros((2, len(place)), dtype=complex)
    for totals, elements, p, q in ((load, case.loads, "p", "q"), (generation, case.generators, "pg", "qg")):
        for element in elements:
            totals[place[element["bus"]]] += element["in_service"] * complex(element[p], element[q]) / case.base_mva
    return Model(list(place), _without_stars(case.calc_admittance_matrix().toarray(), len(place)), load, generation)


def powsybl_network(path: Path):
    import pypowsybl

    grid = pypowsybl.network.load(str(path))
    buses = grid.get_bus_breaker_view_buses()
    return grid, buses, [int(name.removeprefix("B")) for name in buses.index]


def by_powsybl(path: Path, base_mva: float) -> Model:
    grid, buses, numbers = powsybl_network(path)
    grid.per_unit, grid.nominal_apparent_power = True, base_mva
    place = {name: k for k, name in enumerate(buses.index)}
    stars = grid.get_3_windings_transformers(all_attributes=True).to_dict("records")
    matrix = np.zeros((len(place) + len(stars),) * 2, dtype=complex)

    def rows(table):
        return [row for row in table(all_attributes=True).to_dict("records") if _is_connected(row)]

    def winding(row, ends, side):
        r, x, g, b = (row[f"{name}{side}_at_current_tap"] for name in "rxgb")
        _stamp(matrix, ends, [row[f"rho{side}"] * np.exp(1j * row[f"alpha{side}"]), 1], r + 1j * x, [g + 1j * b, 0])

    for row in rows(grid.get_lines):
        shunts = [row["g1"] + 1j * row["b1"], row["g2"] + 1j * row["b2"]]
        _stamp(matrix, [place[row[f"bus_breaker_bus{k}_id"]] for k in "12"], [1, 1], row["r"] + 1j * row["x"], shunts)
    for row in rows(grid.get_2_windings_transformers):
        winding(row, [place[row[f"bus_breaker_bus{k}_id"]] for k in "12"], "")
    for star, row in enumerate(stars, len(place)):
        for side in (side for side in "123" if row[f"connected{side}"]):
            winding(row, [place[row[f"bus_breaker_bus{side}_id"]], star], side)

    def totals(table, p, q):
        sums = np.zeros(len(place), dtype=complex)
        for row in rows(table):
            sums[place[row["bus_breaker_bus_id"]]] += complex(row[p], row[q])
        return sums

    admittance = _without_stars(matrix, len(place)) + np.diag(totals(grid.get_shunt_compensators, "g", "b"))
    load, generation = totals(grid.get_loads, "p0", "q0"), totals(grid.get_generators, "target_p", "target_q")
    return Model(numbers, admittance, load, generation)


def _is_connected(row: dict) -> bool:
    return all(value for name, value in row.items() if name.startswith("connected"))
