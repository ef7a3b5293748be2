"""The outputs after an outage. Each island has a share downwards and one upwards, of which at least one is zero, and

    pg = before + down·(pmin − before) + up·(pmax − before).

That has products of the shares with what the outputs before depend on: the shares of a plan, or else themselves.
"""

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Floats, Ints
from ropf.problem.constraints.dispatch import Shares
from ropf.problem.disjunctions import Disjunctions, Side
from ropf.problem.grid import Place
from ropf.problem.lifted import Domain, OperatingPoint, Rows, widened
from ropf.problem.model import LiftedModel
from ropf.problem.products import Envelope, Products
from ropf.problem.states import GridState, Pickup


def add_pickups(model: LiftedModel, plan: Shares) -> None:
    for state, place in zip(model.problem.states, model.problem.places, strict=True):
        if state.pickup:
            _add_pickup(model, plan, state, state.pickup, place)


def _add_pickup(model: LiftedModel, plan: Shares, state: GridState, pickup: Pickup, place: Place) -> None:
    layout, units, prior = model.layout, state.units, pickup.left.generators
    after, island = layout.pg[place.units], state.network.island[units.bus[units.own]]
    shares = _add_shares(model, pickup, island, place)[:, island]
    constant, before = _outputs_before(model, plan)

    # Each term is a share times a variable that a limited unit's output before depends on.
    terms = before[prior].tocoo()
    way, term = np.nonzero(pickup.is_limited[:, terms.row])
    unit, pairs = terms.row[term], np.array([shares[way, terms.row[term]], terms.col[term]])
    (factor, other), product = np.unique(pairs, axis=1, return_inverse=True)
    products = model.add_products("pickup product", np.full(len(factor), -1), factor, other)
    if len(products):
        model.envelopes.append(Envelope(layout, Products(products, factor, other)))
    bilinear = sp.csr_array((terms.data[term], (unit, products[product.ravel()])), shape=(len(prior), layout.size))
    room = pickup.room(constant)
    linear = layout.linear((1.0, after[units.own]), (-room[0], shares[0]), (-room[1], shares[1]))
    rows = linear + bilinear - widened(before[prior], layout.size)
    rows.eliminate_zeros()
    moves = np.flatnonzero(units.pmin[units.own] < units.pmax[units.own])
    model.add_rows("pickup", Rows.of(rows, constant[prior], constant[prior])[moves])

    # The shares keep the outputs within their limits. Stating both would leave them degenerate.
    own, low, high = after[moves], model.lower[after[moves]], model.upper[after[moves]]
    model.lower[own], model.upper[own] = -np.inf, np.inf

    def bound_outputs(lower: Floats, upper: Floats) -> None:
        lower[own], upper[own] = np.maximum(lower[own], low), np.minimum(upper[own], high)

    model.implications.append(bound_outputs)
    if len(free := units.sending[(units.pmin < units.pmax)[units.sending]]):
        same = layout.linear((1.0, after[free]), (-1.0, layout.pg[pickup.left.injectors[free]]))
        model.add_rows("link schedule", Rows.of(same, 0.0, 0.0))


def _add_shares(model: LiftedModel, pickup: Pickup, island: Ints, place: Place) -> Ints:
    """Two rows of variables, with a column for each island."""
    count, prior = int(island.max()) + 1, pickup.left.generators

    def by_island(values: Floats) -> Floats:
        return np.array([np.bincount(island, row, count) for row in values], dtype=float)

    def value(point: OperatingPoint, _: Floats) -> Floats:
        change = np.bincount(island, point.pg[place.units][: len(prior)] - point.pg[prior], count)
        room = by_island(pickup.room(point.pg))
        return np.maximum(np.divide(change, room, out=np.zeros_like(room), where=room != 0), 0.0).ravel()

    def start(_: Floats, domain: Domain) -> Floats:
        return np.asarray(0.98 * domain.lower[shares.ravel()] + 0.02 * domain.upper[shares.ravel()])

    units = model.units
    span = by_island(
        np.where(pickup.is_limited, (units.pmax - units.pmin)[place.units][: len(prior)], np.abs(pickup.aim))
    )
    shares: Ints = model.add_variables(
        "outage share", np.full(2 * count, -1), 0.0, (span > 0).ravel().astype(float), value=value, start=start
    ).reshape(2, count)
    model.add_disjunctions(Disjunctions.of(Side(shares[0], -1.0, 0.0, span[0]), Side(shares[1], -1.0, 0.0, span[1])))
    return shares


def _outputs_before(model: LiftedModel, plan: Shares) -> tuple[Floats, sp.csr_array]:
    """The first state's outputs, as a constant plus rows in the fewest variables."""
    problem, layout = model.problem, model.layout
    units, count = problem.units, len(problem.units)
    if problem.plan is None:
        is_free = units.pmin < units.pmax
        rows = layout.linear((is_free.astype(float), layout.pg[:count]))
        constant = np.where(is_free, 0.0, units.pmin)
    else:
        where = (np.tile(plan.units, 2), plan.variables.ravel())
        rows = sp.csr_array((plan.room.ravel(), where), shape=(count, layout.size))
        constant = np.where(units.pmin < units.pmax, problem.plan, units.pmin)
    rows.eliminate_zeros()
    return constant, rows
