"""Small blocks give valid bounds that rise with their width to that of the whole cliques."""

import numpy as np
import pytest

import ropf
from ropf.chordal import decompose
from ropf.conic import make_solver
from ropf.problem.domain import root_domains
from ropf.problem.formulation import Formulation
from ropf.problem.posing import pose
from ropf.relaxation.model.cliques import NO_BUSES, pattern
from ropf.relaxation.model.narrowing import narrowed
from ropf.relaxation.model.program import SdpModel
from tests.conic.dense_forms import worst_violation
from tests.devices import fitted_problem, variables_at


def narrow_model(problem, width):
    formulation = Formulation(problem)
    return SdpModel(formulation, narrowed(formulation, decompose(pattern(formulation, NO_BUSES), "minfill"), width))


def test_the_bound_rises_from_that_of_second_order_cones_to_that_of_whole_cliques():
    network, bounds = ropf.read_case("pglib_opf_case118_ieee"), []
    for width in (2, 3, 9):
        model = narrow_model(pose(network, [ropf.FixedShunts()]), width)
        program = model.program(root_domains(model.formulation)[0])
        assert program.blocks.sizes.max() <= width
        bounds.append(make_solver(program).solve().bound)
    # PGLib's baseline has the objective 97214 and an SOC gap of 0.91%.
    assert 1 - bounds[0] / 97214 == pytest.approx(0.0091, abs=1e-4)
    assert bounds[0] < bounds[1] < bounds[2]
    assert bounds[2] == pytest.approx(ropf.bound(network, ropf.FixedShunts(), cuts="none").lower_bound, rel=2e-6)


@pytest.mark.parametrize("seed", range(4))
def test_a_true_point_with_taps_satisfies_the_narrow_blocks(seed):
    problem, point = fitted_problem(seed, "moves")
    model = narrow_model(problem, 2 + seed % 2)
    (root,) = root_domains(model.formulation)
    x = variables_at(model, root, point)
    assert worst_violation(model.program(root), x) <= 1e-9
    assert np.allclose(model.lifted(x, root), model.formulation.lift(point))
