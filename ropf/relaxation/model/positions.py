"""Certified bounds for a domain with one control in one position, from the multipliers of one solve.

Every feasible point costs at least the certificate's bound, plus each reduced cost times its variable's distance from
the cheaper limit, plus each multiplier times its row's slack. A position says enough about some of these terms.
"""

import numpy as np

from ropf.arrays import Floats
from ropf.conic import ConicProgram, ConicSolution, certify
from ropf.problem.domain import open_positions
from ropf.problem.lifted import Domain
from ropf.relaxation.model.program import SdpModel


def position_bounds(model: SdpModel, program: ConicProgram, domain: Domain, found: ConicSolution) -> Floats:
    """Over the flat positions; +inf for one that the domain excludes."""
    if not len(model.formulation.problem.controls):
        return np.zeros(0)
    total, extra = position_terms(model, program, domain, found)
    with np.errstate(invalid="ignore"):
        return np.where(open_positions(model.formulation, domain), np.fmax(total + extra, found.bound), np.inf)


def position_terms(
    model: SdpModel, program: ConicProgram, domain: Domain, found: ConicSolution
) -> tuple[float, Floats]:
    """A constant, and a term for each flat position. A point costs at least the constant plus the terms of its setting.

    The envelopes' multipliers are dropped, and each switch's (u, ξ, η) is minimised over its two true states instead.
    """
    formulation, layout, problem = model.formulation, model.formulation.layout, model.formulation.problem
    controls = problem.controls
    devices, switches, duals = formulation.devices, np.flatnonzero(~problem.stepped), found.row_duals.copy()
    duals[model.envelope_rows][len(model.switches) :] = 0.0
    proof, box = certify(program, duals, found.block_duals), np.array(program.box())
    u, bus, owner = layout.u[switches], devices.bus[model.switches], devices.control[model.switches]
    columns = (model.column[u], model.column[devices.variable[model.switches]], model.eta)
    on_u, on_xi, on_eta = (proof.reduced_cost[column] for column in columns)
    w = np.array([domain.lower[bus], domain.upper[bus]])
    if_off, if_on = (np.bincount(owner, (on * w).min(axis=0), len(controls))[switches] for on in (on_eta, on_xi))
    off, on = np.where(domain.lower[u] == 0, if_off, np.inf), np.where(domain.upper[u] == 1, on_u + if_on, np.inf)
    ours = np.concatenate(columns)
    in_box, best = (proof.reduced_cost[ours] * box[:, ours]).min(axis=0), np.minimum(off, on)
    # The allowance covers the rounding of these few sums.
    total = proof.bound - in_box.sum() + best.sum() - 1e-12 * (np.abs(in_box).sum() + np.abs(best).sum())

    extra = np.zeros(len(controls.owner))
    if len(model.steps):
        extra += model.steps.worth(domain, proof.row_duals[-len(model.steps) :])
    is_away = controls.rank != problem.budgets.reference[controls.owner]
    for chosen, variables, values in (
        (problem.flagged, layout.flag, is_away),
        (np.flatnonzero(problem.stepped), layout.u[problem.stepped], controls.level),
    ):
        price, least = np.zeros((2, len(controls)))
        price[chosen] = proof.reduced_cost[model.column[variables]]
        least[chosen] = (price[chosen] * box[:, model.column[variables]]).min(axis=0)
        extra += (price[controls.owner] * values - least[controls.owner]) * (1 - 1e-12)
    extra[controls.start[switches]], extra[controls.start[switches] + 1] = off - best, on - best
    return float(total), extra
