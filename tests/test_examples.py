"""The scripts in `examples/` and the code in the embedding manual run, and give the right answers."""

import itertools
import re
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ropf
from examples import max_cut, outer_loop, own_search
from tests.grids import grid, setting_costs
from tests.test_layers import imported_parts

ROOT = Path(__file__).parent.parent


def heaviest_cut(weights):
    sides = np.array(list(itertools.product((0, 1), repeat=len(weights))))
    return ((sides @ weights) * (1 - sides)).sum(axis=1).max()


@pytest.mark.parametrize("seed", range(4))
def test_max_cut_equals_brute_force(seed):
    weights = max_cut.random_graph(12, seed)
    outcome = max_cut.max_cut(weights)
    side = outcome.solution.value > 0
    assert outcome.reason == "closed"
    assert weights[side][:, ~side].sum() == -outcome.bound == heaviest_cut(weights)


def test_the_max_cut_script_branches_and_needs_only_the_lower_layers(capsys):
    runpy.run_path(str(ROOT / "examples" / "max_cut.py"), run_name="__main__")
    best = heaviest_cut(max_cut.random_graph(14, 0))
    assert int(re.match(rf"cut {best}, at most {best}, (\d+) nodes", capsys.readouterr().out)[1]) > 1
    assert set(imported_parts(ROOT / "examples" / "max_cut.py")) == {"chordal", "conic", "bnb"}


def test_a_callers_search_finds_the_setting_of_enumeration():
    network = grid(0, "weak")
    costs = setting_costs(network, ropf.MaxShunts(2))
    setting, bound = own_search.cheapest_setting(network, ropf.MaxShunts(2))
    assert tuple(setting[bus] for bus in (19, 3, 55, 12)) == min(costs, key=costs.get)
    assert 0 <= 1 - bound / min(costs.values()) < 1e-5
    assert own_search.cheapest_setting(network, ropf.MaxShunts(0)) is None


def test_the_search_script_ends_with_a_proved_optimum(capsys):
    own_search.main()
    assert "proved optimal" in capsys.readouterr().out


def test_the_outer_loop_finds_the_load_at_which_fresh_solves_reach_the_price():
    network, bus, limit = ropf.read_case("case118"), outer_loop.SITE, outer_loop.LIMIT_PER_MWH
    load, _ = outer_loop.largest_load(network, bus, limit, outer_loop.MOST_MW)

    def cost(added):
        buses = replace(network.buses, pd=network.buses.pd + (network.buses.number == bus) * added / network.base_mva)
        return ropf.solve(replace(network, buses=buses), ropf.FixedShunts(), threads=1).objective

    assert (cost(load) - cost(0)) / load <= limit < (cost(load + 1) - cost(0)) / (load + 1)


def test_the_manual_runs_as_written(capsys):
    text = (ROOT / "docs" / "guide" / "embedding.md").read_text(encoding="utf-8")
    code = "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
    exec(code, {})
    stated = re.findall(r"^print\(.*\)  # (.*)$", code, re.MULTILINE)
    assert capsys.readouterr().out.splitlines() == stated != []
