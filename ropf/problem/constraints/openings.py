"""Branches that may be open, in the lifted model.

The grid has each of them closed, and without limits. With the level u at 1 for open, the *open copy* O = u·W of its
entries of W gives back to its buses what it would draw. So it carries what the *closed copy* W − O says, and every
statement about W alone holds in both states. The hull of the two states has both copies semidefinite, with diagonals
between their limits times u and 1 − u.
"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Floats, Ints
from ropf.problem.constraints.balance import bound_entries
from ropf.problem.lifted import Cones, Domain, Rows, combine, gather, parts, scaled
from ropf.problem.openings import SLIVER, Openings
from ropf.problem.products import Envelope, Products

if TYPE_CHECKING:
    from ropf.problem.model import LiftedModel

# No entry of W, and no cut's side, comes near this. It loosens the rows that a domain leaves idle.
_LOOSE = 100.0
# The cuts are eased by far more than their rounding.
_EASING = 1e-9


def add_openings(model: LiftedModel, branch: Ints, level: Ints, rates: Floats, angles: Floats) -> None:
    """As in `Openings`, which is where the limits on flows find them."""
    layout, ends = model.layout, model.ends
    near, far, bus = ends.near[branch], ends.far[branch], ends.bus[branch]
    pair, has_terminal = layout.pair_of(near, far), np.flatnonzero(ends.terminal[branch])
    entry = np.concatenate((near, far, bus[has_terminal], layout.re[pair], layout.im[pair]))
    every = np.arange(len(branch))
    owner = np.concatenate((every, every, has_terminal, every, every))
    # The box of a product follows from that of its entry.
    bound_entries(model)
    copy = model.add_products("open copy", bus[owner], level[owner], entry)
    own = Openings(branch, level, rates, angles, branch[owner], entry, copy)
    model.openings = model.openings.extended(own)

    at_ends, of_ends = np.append(branch, branch + len(model.grid.branches)), np.tile(branch, 2)
    model.add_supply(gather(ends.bus[at_ends], layout.buses) @ own.opened(ends.power(layout)[at_ends], of_ends))
    block = [layout.select(near), *parts(layout.entries(near, far)), layout.select(far)]
    opened = [own.opened(rows, branch) for rows in block]
    closed = [rows - part for rows, part in zip(block, opened, strict=True)]
    for copies in (opened, closed):
        model.hull_cones.append((Cones.of(*((rows, 0.0) for rows in copies)), level))
    diagonal = entry < layout.nodes
    squares = Products(copy[diagonal], level[owner[diagonal]], entry[diagonal])
    model.envelopes.append(Envelope(layout, squares, is_backed=True))
    model.hulls.append(partial(_exact_when_fixed, model, Products(copy, level[owner], entry)))

    if len(narrow := np.flatnonzero(angles[1] - angles[0] <= np.pi)):
        closed = [rows[narrow] for rows in closed]
        _add_angle_limits(model, closed, level[narrow], angles[:, narrow])
        terms = [rows.tocoo() for rows in (*closed, layout.select(level[narrow]))]
        nodes = np.array([near, far])[:, narrow]
        model.hulls.append(partial(_sector_cuts, terms, nodes, level[narrow], angles[:, narrow]))


def _exact_when_fixed(model: LiftedModel, products: Products, box: Domain) -> Rows:
    level, room = box.lower[products.factor], np.where(box.is_free(products.factor), _LOOSE, 0.0)
    return Rows.of(model.layout.linear((1.0, products.variable), (-level, products.other)), -room, room)


def _add_angle_limits(model: LiftedModel, closed: list[sp.csr_array], level: Ints, angles: Floats) -> None:
    """Two half planes for the closed copy. A wider range is left to the verifier."""
    _, real, imaginary, _ = closed
    for limit, sign in zip(angles, (1.0, -1.0), strict=True):
        inside = scaled(sign * np.cos(limit), imaginary) - scaled(sign * np.sin(limit), real)
        room = model.layout.linear((SLIVER * (angles[1] - angles[0]) + _EASING, level))
        model.add_rows("angle if closed", Rows.of(inside + room, lower=0.0))


def _sector_cuts(terms: list[sp.coo_array], nodes: Ints, level: Ints, angles: Floats, box: Domain) -> Rows:
    """The two planes that cut off the inside of an annular sector (Chen, Atamtürk and Oren), times 1 − u."""
    low, high = (np.sqrt(np.maximum(limit[nodes], 0.0)) for limit in (box.lower, box.upper))
    middle, cosine, total = angles.mean(axis=0), np.cos(0.5 * (angles[1] - angles[0])), low + high
    along, spread, cuts = total.prod(axis=0), low.prod(axis=0) - high.prod(axis=0), []
    for corner, sign in ((high, 1.0), (low, -1.0)):
        on_near, on_far = -cosine * (corner * total)[::-1]
        least = sign * cosine * corner.prod(axis=0) * spread
        factors = (on_near, along * np.cos(middle), along * np.sin(middle), on_far, least)
        easing = np.where(box.lower[level] == 1, 1.0, _EASING)
        cuts.append(Rows.of(combine(*zip(factors, terms, strict=True)), lower=least - easing))
    return Rows.stack(*cuts)
