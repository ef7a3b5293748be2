"""The units' outputs, and what ties them: a plan, a DC link's losses, a load's power factor.

Under a plan, each island has a *share* downwards and one upwards, of which at least one is zero, and

    pg = plan + down·(pmin − plan) + up·(pmax − plan).

The paper's λ is (1 − down)/2 on the way down and (1 + up)/2 on the way up.
"""

from dataclasses import dataclass

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.problem.disjunctions import Disjunctions, Side
from ropf.problem.layout import NONE
from ropf.problem.lifted import OUTWARDS, Domain, OperatingPoint, Rows
from ropf.problem.model import LiftedModel


@dataclass(frozen=True, eq=False)
class Shares:
    """The `units` that move from their `plan`. Each has two `variables`, down and up, and its `room` for both."""

    units: Ints
    plan: Floats
    variables: Ints
    room: Floats

    def outputs(self, x: Floats) -> Floats:
        return np.asarray(self.plan + (self.room * x[self.variables]).sum(axis=0))


def add_outputs(model: LiftedModel) -> Shares:
    units, layout, shares = model.units, model.layout, _add_shares(model)

    def active_box(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        least, most = np.full(len(units), -np.inf), np.full(len(units), np.inf)
        ends = np.sort([shares.room * end[shares.variables] for end in (lower, upper)], axis=0).sum(axis=1)
        slack = OUTWARDS * (np.abs(shares.plan) + np.abs(shares.room).sum(axis=0))
        least[shares.units], most[shares.units] = shares.plan + ends[0] - slack, shares.plan + ends[1] + slack
        return least, most

    def active_start(x: Floats, _: Domain) -> Floats:
        start = x[layout.pg]
        start[shares.units] = shares.outputs(x)
        return start

    # The limits of the shares imply those of the units that they move; stating both would leave them degenerate.
    pmin, pmax = units.pmin.copy(), units.pmax.copy()
    pmin[shares.units], pmax[shares.units] = -np.inf, np.inf
    pg = model.add_variables("pg", units.bus, pmin, pmax, value=lambda p, _: p.pg, box=active_box, start=active_start)
    carrier, count = model.problem.carrier, len(units)
    qmin, qmax = (np.bincount(carrier, limit, count).astype(float) for limit in (units.qmin, units.qmax))
    qg = model.add_variables(
        "qg", units.bus, qmin, qmax, value=lambda p, _: np.bincount(carrier, p.qg, count).astype(float)
    )

    if len(shares.units):
        moved = layout.linear((1.0, pg[shares.units]), *zip(-shares.room, shares.variables, strict=True))
        moved.eliminate_zeros()
        model.add_rows("plan", Rows.of(moved, shares.plan, shares.plan))
    if len(loads := np.flatnonzero(np.isfinite(units.power_ratio))):
        ratio = units.power_ratio[loads]
        model.add_rows("power factor", Rows.of(layout.linear((1.0, qg[loads]), (-ratio, pg[loads])), 0.0, 0.0))
    for state, place in zip(model.problem.states, model.problem.places, strict=True):
        if (free := (state.units.pmin < state.units.pmax)[state.units.sending]).any():
            loss, rate = np.array([(link.loss, link.loss_rate) for link in state.network.links])[free].T
            sent = pg[place.units][state.units.sending[free]]
            model.add_rows("link", Rows.of(layout.linear((1.0, sent + 1), (1 - rate, sent)), -loss, -loss))
    return shares


def _add_shares(model: LiftedModel) -> Shares:
    """The search has a root for each direction of the first state's main island. Other islands get a disjunction."""
    problem, units = model.problem, model.units
    plan = np.concatenate([np.full(len(s.units), np.nan) if s.plan is None else s.plan for s in problem.states])
    moving = np.flatnonzero(np.isfinite(plan) & (units.pmin < units.pmax))
    if not np.isfinite(plan).any():
        return Shares(NONE, np.zeros(0), np.zeros((2, 0), dtype=np.int64), np.zeros((2, 0)))
    room = np.array([units.pmin - plan, units.pmax - plan])[:, moving]
    islands, member = np.unique(model.grid.island[units.bus[moving]], return_inverse=True)
    total = np.array([np.bincount(member, part, max(len(islands), 1)) for part in room], dtype=float)
    is_first = np.append(islands < len(problem.network.references), True)[: total.shape[1]]
    main = int(((total[1] - total[0]) * is_first).argmax())
    others = np.delete(np.arange(total.shape[1]), main)

    def at(point: OperatingPoint, chosen: Ints) -> Floats:
        change = np.bincount(member, point.pg[moving] - plan[moving], total.shape[1])
        return np.maximum(np.divide(change, total, out=np.zeros_like(total), where=total != 0), 0.0)[:, chosen].ravel()

    variables = np.zeros(total.shape, dtype=np.int64)
    variables[:, main] = model.add_variables(
        "share", np.full(2, -1), 0.0, 1.0, value=lambda point, _: at(point, np.array([main]))
    )
    if len(others):
        has_room = 1.0 * (total[:, others] != 0).ravel()
        down, up = variables[:, others] = model.add_variables(
            "island share", np.full(len(has_room), -1), 0.0, has_room, value=lambda point, _: at(point, others)
        ).reshape(2, -1)
        sides = Side(down, -1.0, 0.0, -total[0, others]), Side(up, -1.0, 0.0, total[1, others])
        model.add_disjunctions(Disjunctions.of(*sides))
    return Shares(moving, plan[moving], variables[:, member], room)
