"""What the branching rule decided against a guessed gap is open again once an incumbent shows the true one."""

import math

import pytest

import ropf
from benchmarks.instances import paper_instance
from ropf.bnb import Evaluation
from ropf.problem.domain import root_domains
from ropf.problem.formulation import Formulation
from ropf.problem.posing import pose
from ropf.problem.settings import Settings
from ropf.relaxation.cuts.separation import CutPool
from ropf.relaxation.sdp import Sdp
from ropf.search.branching import Brancher
from ropf.search.log import Statistics
from ropf.search.tasks import Node, Origin, Solved, Step

# The paper's best point for case_ACTIVSg500 with four shunts.
BEST = 91446.78


@pytest.mark.parametrize(("cutoff", "resumes"), [(math.inf, False), (BEST, True)])
def test_rounds_of_cuts_resume_in_the_tree_when_an_incumbent_makes_the_last_one_count(cutoff, resumes, monkeypatch):
    formulation = Formulation(pose(paper_instance("case_ACTIVSg500"), [ropf.MaxShunts(4)], model="paper"))
    settings, domain = Settings(threads=1), root_domains(formulation)[0]
    cuts = CutPool(formulation, settings)
    cuts.grow(Sdp(formulation, settings, cuts.tree).solve(domain).x)
    relaxed = Sdp(formulation, settings, cuts.tree, cuts.buses).solve(domain)
    evaluation = Evaluation(relaxed.bound, Solved(relaxed, len(cuts.buses), None))
    rounds = []
    monkeypatch.setattr(cuts, "uncut_excess", lambda x: 0 * x)
    monkeypatch.setattr(cuts, "grow", lambda x: rounds.append(x) or True)
    brancher = Brancher(formulation, settings, cuts, Statistics())
    brancher.observe(relaxed.bound)

    # This round closed a fifth of the true gap, which is far less than a tenth of the guessed one.
    brancher(Node(domain, Step(Origin.ROOT_CUTS, relaxed.bound - (BEST - relaxed.bound) / 5)), evaluation, math.inf)
    assert not rounds
    brancher(Node(domain, Step(Origin.DEVICE, relaxed.bound, 0)), evaluation, cutoff)
    assert bool(rounds) == resumes
