"""Lines, transformers, boundary lines and tie lines as branches.

In PowSyBl a transformer is, from side 1: the ratio ρ·exp(jα), the admittance g + jb to ground, and the impedance, in
ohms at the voltage of side 2. One with three windings is three of these, which meet at a star point. A boundary line
has its admittance at the end within the grid.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ropf.errors import InputError
from ropf.io.powsybl.buses import BASE_MVA, BusList
from ropf.io.powsybl.library import SIDES, rows
from ropf.io.powsybl.notes import Notes, check_finite
from ropf.io.powsybl.ratings import UNRATED, Rates, Ratings
from ropf.io.powsybl.taps import read_steps
from ropf.network import Branches, TapChanger

# In per unit. PowSyBl's load flow takes a smaller impedance for zero.
_ZERO_IMPEDANCE = 1e-8
# An ideal transformer gets this reactance. At 500 MVA it moves a voltage by 5e-5 p.u.
_LEAST_REACTANCE = 1e-5


@dataclass
class Branch:
    id: str
    name: str
    ends: tuple[int, int]
    z: complex
    y_from: complex
    rates: tuple[Rates, Rates]
    y_to: complex = 0j
    y_terminal: complex = 0j
    tap: float = 1.0
    to_tap: float = 1.0
    shift: float = 0.0


class BranchList:
    """`windings` has the transformer and the winding behind a branch, by its index, as `read_steps` names them.

    `taps` are the changers that can move, and `off_load` those that could with the transformer switched off.
    """

    def __init__(self, grid: Any, buses: BusList, notes: Notes) -> None:
        self._buses, self._notes, self._steps = buses, notes, read_steps(grid)
        self.ratings = Ratings(grid, notes)
        self.branches: list[Branch] = []
        self.taps: list[TapChanger] = []
        self.off_load: list[TapChanger] = []
        self.windings: dict[int, tuple[str, int]] = {}
        self.boundaries: dict[str, int] = {}
        self.left_out: set[str] = set()
        for row in rows(grid, "lines"):
            self._add_line(row)
        for row in rows(grid, "2_windings_transformers"):
            self._add_transformer(row)
        for row in rows(grid, "3_windings_transformers"):
            self._add_star(row)
        live = set(self.windings.values())
        for row in rows(grid, "phase_tap_changers"):
            is_on_load = row.oltc or grid.source_format == "UCTE"
            if is_on_load and row.step_count > 1 and (row.Index, SIDES.get(row.side, 0)) in live:
                notes.leave_out("the phase shifter", row.Index)
        halves: dict[str, list[Any]] = {}
        for row in rows(grid, "boundary_lines"):
            halves.setdefault(row.tie_line_id or row.Index, []).append(row)
        for key, lines in halves.items():
            self._add_boundary(key, sorted(lines, key=lambda row: row.Index))

    def _terminals(self, row: Any, sides: tuple[int, ...]) -> list[int] | None:
        """The bus at each side, or None if the element is dead. An open side gets a bus of its own."""
        places = [(getattr(row, f"bus{side}_id"), getattr(row, f"voltage_level{side}_id")) for side in sides]
        if not any(bus in self._buses.index for bus, _ in places):
            self.left_out.add(row.Index)
            return None
        return [self._bus(row.Index, *place, f"open end {side}") for side, place in zip(sides, places, strict=True)]

    def _bus(self, owner: str, bus: str, level: str, role: str) -> int:
        buses = self._buses
        return buses.index[bus] if bus else buses.add_inner(owner, role, buses.kv(level), buses.sites[level])

    def _kv(self, bus: int) -> float:
        return self._buses.buses[bus].kv

    def _rate(self, element: str, side: int, bus: int) -> Rates:
        return self.ratings.of(element, side, self._kv(bus))

    def _add_line(self, row: Any) -> None:
        if ends := self._terminals(row, (1, 2)):
            rates = (self._rate(row.Index, 1, ends[0]), self._rate(row.Index, 2, ends[1]))
            self._add_pi(row, (ends[0], ends[1]), complex(row.g1, row.b1), complex(row.g2, row.b2), rates)

    def _add_boundary(self, key: str, lines: list[Any]) -> None:
        """One boundary line, or the two halves of a tie line. A tie line has no load at the boundary."""
        if not any(row.bus_id in self._buses.index for row in lines):
            self.left_out.update(row.Index for row in lines)
            return
        first = lines[0]
        # A boundary is drawn where the line starts, and lies in nobody's area.
        site = replace(self._buses.sites[first.voltage_level_id], regions=())
        node = self._buses.add_inner(key, "boundary", self._buses.kv(first.voltage_level_id), site, first.pairing_key)
        if len(lines) == 1:
            check_finite("boundary line", key, load=complex(first.p0, first.q0))
            self._buses.buses[node].load = complex(first.p0, first.q0) / BASE_MVA
            self.boundaries[key] = node
        for row in lines:
            near = self._bus(row.Index, row.bus_id, row.voltage_level_id, "open end")
            self._add_pi(row, (near, node), complex(row.g, row.b), 0j, (self._rate(row.Index, 1, near), UNRATED))

    def _add_pi(self, row: Any, ends: tuple[int, int], y1: complex, y2: complex, rates: tuple[Rates, Rates]) -> None:
        """A line between two nominal voltages has their quotient as a ratio at its to end."""
        near, far = map(self._kv, ends)
        ohms = near**2 / BASE_MVA
        z = complex(row.r, row.x) / ohms
        self._add(Branch(row.Index, row.name, ends, z, y1 * ohms, rates, y_to=y2 * ohms, to_tap=near / far))

    def _add_transformer(self, row: Any) -> None:
        if ends := self._terminals(row, (1, 2)):
            rates = (self._rate(row.Index, 1, ends[0]), self._rate(row.Index, 2, ends[1]))
            self._add_winding(row, 0, (ends[0], ends[1]), rates, is_loaded=bool(row.bus1_id and row.bus2_id))

    def _add_star(self, row: Any) -> None:
        if ends := self._terminals(row, (1, 2, 3)):
            check_finite("transformer", row.Index, rated_voltage=row.rated_u0 + 1 / (row.rated_u0 or math.nan))
            star = self._buses.add_inner(
                row.Index, "star point", row.rated_u0, self._buses.sites[row.voltage_level1_id]
            )
            closed = [winding for winding in (1, 2, 3) if getattr(row, f"bus{winding}_id")]
            for winding, bus in enumerate(ends, 1):
                rates = (self._rate(row.Index, winding, bus), UNRATED)
                self._add_winding(row, winding, (bus, star), rates, is_loaded=winding in closed and len(closed) > 1)

    def _add_winding(
        self, row: Any, winding: int, ends: tuple[int, int], rates: tuple[Rates, Rates], *, is_loaded: bool
    ) -> None:
        key, suffix = f"{row.Index} (winding {winding})" if winding else row.Index, winding or ""
        r, x, g, b = (getattr(row, f"{name}{suffix}_at_current_tap") for name in "rxgb")
        rho, alpha = getattr(row, f"rho{suffix}"), getattr(row, f"alpha{suffix}")
        if not rho > 0:
            raise InputError(f"the ratio of transformer {key} is {rho:g}, and must be above zero")
        near, far = map(self._kv, ends)
        ohms, tap = far**2 / BASE_MVA, far / (near * rho)
        check_finite("transformer", key, ratio=tap + rho, phase_shift=alpha)
        name = f"{row.name} (winding {winding})" if winding and row.name else row.name
        branch = Branch(key, name, ends, complex(r, x) / ohms, complex(g, b) * ohms, rates, tap=tap)
        branch.shift = -math.radians(alpha)
        self.windings[len(self.branches)] = (row.Index, winding)
        has_changer = is_loaded and (row.Index, winding) in self._steps
        self._add(branch, has_changer=has_changer)
        if has_changer:
            self._add_changer(branch, (row.Index, winding))

    def _add(self, branch: Branch, *, has_changer: bool = False) -> None:
        check_finite("branch", branch.id, impedance=branch.z, admittance=branch.y_from + branch.y_to)
        if abs(branch.z) < _ZERO_IMPEDANCE:
            if math.isclose(branch.tap, branch.to_tap, rel_tol=1e-12) and not branch.shift and not has_changer:
                branch.z, branch.tap = 0j, branch.to_tap
            else:
                branch.z = 1j * _LEAST_REACTANCE
                message = f"a branch with a ratio and no impedance is given a reactance of {_LEAST_REACTANCE:g} p.u."
                self._notes.add(message, "branch", branch.id)
        self.branches.append(branch)

    def _add_changer(self, branch: Branch, element: tuple[str, int]) -> None:
        steps, index = self._steps[element], len(self.branches) - 1
        if len(steps.numbers) == 1:
            return
        placement = steps.placement(branch.z, branch.y_from)
        if placement is None:
            message = "a tap changer whose steps do more than change a ratio stays where it is"
            self._notes.add(message, "transformer", branch.id)
            if steps.is_on_load:
                self._notes.leave_out("the tap changer of transformer", branch.id)
            return
        if placement == "terminal":
            branch.y_terminal, branch.y_from = branch.y_from / branch.tap**2, 0j
        if placement == "to":
            changer = TapChanger(index, "to", tuple(steps.rho.tolist()), steps.initial, steps.numbers, element)
        else:
            ratios = tuple((branch.tap / steps.rho).tolist())
            changer = TapChanger(index, "from", ratios, steps.initial, steps.numbers, element)
        (self.taps if steps.is_on_load else self.off_load).append(changer)
        if not steps.is_on_load:
            self._notes.add("a tap changer that cannot move under load stays where it is", "transformer", branch.id)

    def arrays(self) -> Branches:
        def column(name: str, kind: type = float) -> Any:
            return np.array([getattr(branch, name) for branch in self.branches], dtype=kind)

        count, z = len(self.branches), column("z", complex)
        ends, (rates, *temporary) = column("ends", np.int64).reshape(-1, 2).T, column("rates").reshape(-1, 2, 3).T
        # Where only one side has temporary limits, the other keeps its permanent one.
        rate_b, rate_c = (np.where(np.isnan(one) & ~np.isnan(one[::-1]), rates, one) for one in temporary)
        y_from, y_to = column("y_from", complex), column("y_to", complex)
        # Charging that is the same at both ends is the plain π model's.
        half = np.where(y_from.imag == y_to.imag, y_to.imag, 0.0)
        return Branches(
            *(np.arange(1, count + 1), ends[0], ends[1], z.real, z.imag, 2 * half, column("tap"), column("shift")),
            *(rates[0], np.full(count, -np.inf), np.full(count, np.inf)),
            id=tuple(branch.id for branch in self.branches),
            to_tap=column("to_tap"),
            y_from=y_from - 1j * half,
            y_to=y_to - 1j * half,
            y_terminal=column("y_terminal", complex),
            to_rate=rates[1],
            has_ratio=np.isin(np.arange(count), list(self.windings)),
            name=tuple(branch.name for branch in self.branches),
            rate_b=rate_b[0],
            to_rate_b=rate_b[1],
            rate_c=rate_c[0],
            to_rate_c=rate_c[1],
        )
