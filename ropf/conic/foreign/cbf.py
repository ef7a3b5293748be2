"""The Conic Benchmark Format, version 3. Indices start at 0, and matrices are lower triangles."""

from collections.abc import Iterable

import numpy as np

from ropf.conic.foreign.affine import Affine, AffineForm
from ropf.conic.foreign.embedding import CONE_SIZE
from ropf.conic.program import ConicProgram


def cbf_text(program: ConicProgram) -> str:
    """The program with its blocks as linear matrix inequalities, and its 2 × 2 blocks as quadratic cones."""
    form = AffineForm(program, program.blocks.sizes == 2)
    scalar, triangles = Affine.stack(form.zero, form.nonnegative, form.cones), form.triangles
    domains = [f"{name} {part.size}" for name, part in (("L=", form.zero), ("L+", form.nonnegative)) if part.size]
    domains += [f"Q {CONE_SIZE}"] * (form.cones.size // CONE_SIZE)
    a, h, d = scalar.matrix.tocoo(), form.semidefinite.matrix.tocoo(), form.semidefinite.constant
    in_cost, in_b, in_d = (np.flatnonzero(vector) for vector in (form.cost, scalar.constant, d))
    block, row, column = triangles.block, triangles.row, triangles.column
    sections = [
        _section("VER", ["3"]),
        _section("OBJSENSE", ["MIN"]),
        _section("VAR", [f"{len(form.cost)} 1", f"F {len(form.cost)}"]),
        _table("PSDCON", triangles.sizes),
        _section("CON", [f"{scalar.size} {len(domains)}", *domains]) if domains else "",
        _table("OBJACOORD", in_cost, form.cost[in_cost]),
        _section("OBJBCOORD", [repr(form.offset)]),
        _table("ACOORD", a.row, a.col, a.data),
        _table("BCOORD", in_b, scalar.constant[in_b]),
        _table("HCOORD", block[h.row], h.col, row[h.row], column[h.row], h.data),
        _table("DCOORD", block[in_d], row[in_d], column[in_d], d[in_d]),
    ]
    return "".join(sections)


def lines(*columns: np.ndarray) -> list[str]:
    """The columns side by side, with every digit that a number needs to be read back exactly."""
    return [" ".join(map(repr, line)) for line in zip(*(column.tolist() for column in columns), strict=True)]


def _table(keyword: str, *columns: np.ndarray) -> str:
    return _section(keyword, [str(len(columns[0])), *lines(*columns)]) if len(columns[0]) else ""


def _section(keyword: str, body: Iterable[str]) -> str:
    return "\n".join((keyword, *body)) + "\n\n"
