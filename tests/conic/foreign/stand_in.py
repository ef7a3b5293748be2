"""Solves what a MOSEK task holds with Clarabel, and puts the solution into the task.

This follows MOSEK's manual and shares no code with ropf. MOSEK's own evaluation of the solution, which
needs no licence, checks it in turn.
"""

import clarabel
import mosek
import numpy as np
import scipy.sparse as sp

INTERIOR = mosek.soltype.itr


def has_licence():
    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pton)
    except mosek.Error:
        return False
    return True


def solve_task(task):
    """Act as `task.optimize()` does."""
    n, m = task.getnumvar(), task.getnumcon()
    sizes = [task.getdimbarvarj(j) for j in range(task.getnumbarvar())]
    entries = [(k, i, j) for k, size in enumerate(sizes) for j in range(size) for i in range(j, size)]
    column = {entry: n + place for place, entry in enumerate(entries)}
    width = n + len(entries)

    def matrix(count, scalar, barred):
        result = sp.lil_array((count, width))
        for row, j, value in zip(*scalar, strict=True):
            result[row, j] += value
        for row, k, i, j, value in list(zip(*barred[1:], strict=True))[: barred[0]]:
            result[row, column[k, i, j]] += value if i == j else 2 * value
        return result.tocsr()

    count, *barc = task.getbarcblocktriplet()
    cost = matrix(1, ([0] * n, range(n), task.getc()), (count, [0] * len(barc[0]), *barc)).toarray()[0]
    rows = sp.vstack((matrix(m, task.getatrip(), task.getbarablocktriplet()), sp.eye_array(n, width))).tocsr()
    bounds = zip(task.getconboundslice(0, m), task.getvarboundslice(0, n), strict=True)
    keys, lower, upper = (np.array([*first, *second]) for first, second in bounds)
    key = mosek.boundkey
    equal, above, below = (np.isin(keys, kinds) for kinds in ([key.fx], [key.lo, key.ra], [key.up, key.ra]))

    # Each part asks that matrix·x + constant be in a cone.
    parts = [
        (rows[equal], -lower[equal], clarabel.ZeroConeT(int(equal.sum()))),
        (rows[above], -lower[above], clarabel.NonnegativeConeT(int(above.sum()))),
        (-rows[below], upper[below], clarabel.NonnegativeConeT(int(below.sum()))),
    ]
    orders = []
    if afes := task.getnumafe():
        f = matrix(afes, task.getafeftrip(), task.getafebarfblocktriplet())
        g = np.array(task.getafegslice(0, afes))
    for k in range(task.getnumacc()):
        used = np.array(task.getaccafeidxlist(k))
        cone, order, sign = _domain(task.getdomaintype(task.getaccdomain(k)), len(used))
        parts.append((sign * f[used[order]], sign * (g[used] - task.getaccb(k))[order], cone))
        orders.append((order, sign))
    root = np.array([1.0 if i == j else np.sqrt(2) for _, i, j in entries])
    scaled = sp.diags_array(np.append(np.ones(n), root)).tocsr()
    by_rows = [[column[k, i, j] for i in range(size) for j in range(i + 1)] for k, size in enumerate(sizes)]
    for size, places in zip(sizes, by_rows, strict=True):
        parts.append((scaled[places], np.zeros(len(places)), clarabel.PSDTriangleConeT(size)))

    matrices, constants, cones = zip(*parts, strict=True)
    result, scale = run_clarabel(cost, sp.vstack(matrices), np.concatenate(constants), list(cones))
    duals = np.split(scale * np.array(result.z), np.cumsum([len(constant) for constant in constants]))
    at_lower, at_upper, slack, x = *np.zeros((2, m + n)), np.zeros(width), np.array(result.x)
    at_lower[equal], at_upper[equal] = np.maximum(duals[0], 0), np.maximum(-duals[0], 0)
    at_lower[above], at_upper[below] = duals[1], duals[2]
    for places, dual in zip(by_rows, duals[3 + len(orders) : -1], strict=True):
        slack[places] = dual
    slack[n:] /= root
    doty = [
        value
        for (order, sign), dual in zip(orders, duals[3:], strict=False)
        for value in sign * dual[np.argsort(order)]
    ]

    unknown = [mosek.stakey.unk]
    task.putsolutionnew(
        INTERIOR, unknown * m, unknown * n, [], rows[:m] @ x, x[:n], (at_lower - at_upper)[:m],
        at_lower[:m], at_upper[:m], at_lower[m:], at_upper[m:], np.zeros(n), doty,
    )  # fmt: skip
    for k, places in enumerate(by_rows):
        task.putbarxj(INTERIOR, k, x[sorted(places)])
        task.putbarsj(INTERIOR, k, slack[sorted(places)])
    return mosek.rescode.ok


def _domain(kind, length):
    """Clarabel's cone for one of MOSEK's domains, and the order and sign of its entries."""
    kinds = mosek.domaintype
    if kind == kinds.svec_psd_cone:
        size = int(np.sqrt(2 * length))
        by_columns = [(i, j) for j in range(size) for i in range(j, size)]
        return clarabel.PSDTriangleConeT(size), np.array(sorted(range(length), key=by_columns.__getitem__)), 1
    cones = {
        kinds.quadratic_cone: clarabel.SecondOrderConeT,
        kinds.rzero: clarabel.ZeroConeT,
        kinds.rplus: clarabel.NonnegativeConeT,
        kinds.rminus: clarabel.NonnegativeConeT,
    }
    return cones[kind](length), np.arange(length), -1 if kind == kinds.rminus else 1


def run_clarabel(cost, matrix, constant, cones):
    """Minimise cost·x with matrix·x + constant in the cones. Gives the result, and the scale of its cost."""
    settings, scale = clarabel.DefaultSettings(), np.abs(cost).max()
    settings.verbose = settings.chordal_decomposition_enable = False
    settings.max_threads, settings.static_regularization_constant = 1, 1e-7
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = 1e-9
    nothing = sp.csc_array((len(cost),) * 2)
    return clarabel.DefaultSolver(nothing, cost / scale, -matrix.tocsc(), constant, cones, settings).solve(), scale
