import math

import networkx as nx
import numpy as np
import pytest

from ropf.chordal import FrontCost, LinkCost, Molzahn, Sliwak, decompose, merge
from ropf.errors import InputError

LINKS = LinkCost(alpha=2.0, beta=2.0**-20, rows=50)
# Whole numbers, so that ties are exact and fall the same way in both statements of the rule.
FRONTS = FrontCost(per_flop=3, per_entry=40, per_factor_entry=100, per_cube=500, per_clique=200_000)


def t(size):
    return size * (2 * size + 1)


def front(c, s):
    n, m = c * c + 2 * c, s * s + 2 * s
    return (n**3 - m**3) + 20 * n**2 + 50 * (n**2 - m**2) + 500 * c**3 + 200_000


def molzahn(a, b, s, *_):
    return t(a + b - s) - t(a) - t(b) - t(s)


def erratic(a, b, s, *_):
    """A rule whose scores may fall as cliques grow."""
    return (3 * a + 5 * b + s) % 11 - 4


def greedy(tree, score, floor=0, limit=math.inf):
    """Merging stated on sets, with every score computed afresh at every step."""
    cliques = {k: set(clique.tolist()) for k, clique in enumerate(tree.cliques())}
    parents = {k: parent for k, parent in enumerate(tree.parent.tolist()) if parent >= 0}
    while parents and len(cliques) > floor:
        shared = {k: len(cliques[k] & cliques[parent]) for k, parent in parents.items()}
        links, step = sum(map(t, shared.values())), len(tree) - len(cliques)
        least, child = min(
            (score(len(cliques[k]), len(cliques[p]), shared[k], links, step), k) for k, p in parents.items()
        )
        if least >= limit:
            break
        parent = parents.pop(child)
        cliques[parent] |= cliques.pop(child)
        parents = {k: parent if p == child else p for k, p in parents.items()}
    return sorted(map(sorted, cliques.values()))


def clique_lists(tree):
    return sorted(sorted(clique.tolist()) for clique in tree.cliques())


@pytest.mark.parametrize("rule", [Molzahn(), Sliwak(cost=LINKS), FrontCost(), erratic])
def test_a_merged_tree_is_a_clique_tree(graph, rule, extension):
    tree = decompose(graph)
    before = clique_lists(tree)
    merged = merge(tree, rule)
    extension(graph, merged)
    assert merged.labels == tree.labels
    assert clique_lists(tree) == before


def test_molzahn_follows_its_statement(graph):
    tree = decompose(graph)
    assert clique_lists(merge(tree, Molzahn())) == greedy(tree, molzahn, floor=len(graph) // 10)


@pytest.mark.parametrize("k_max", [0, 1, 1000])
def test_sliwak_follows_its_statement(graph, k_max):
    def score(a, b, s, links, step):
        if step > k_max:
            return molzahn(a, b, s)
        return LINKS.alpha * ((a + b - s) ** 3 - a**3 - b**3) + LINKS.beta * (LINKS.rows + links - t(s)) ** 3

    tree = decompose(graph)
    merged = merge(tree, Sliwak(k_max=k_max, cost=LINKS))
    assert clique_lists(merged) == greedy(tree, score, floor=len(graph) // 10)


def test_front_merging_goes_on_while_the_estimate_falls(graph):
    def score(a, b, s, *_):
        return front(a + b - s, 0) - front(a, s) - front(b, 0)

    tree = decompose(graph)
    merged = merge(tree, FRONTS)
    assert clique_lists(merged) == greedy(tree, score, limit=0)
    assert FRONTS.seconds(merged) <= FRONTS.seconds(tree)


def test_a_function_is_followed_while_it_is_negative(graph):
    tree = decompose(graph)
    assert clique_lists(merge(tree, erratic)) == greedy(tree, erratic, limit=0)


def test_cost_models_follow_their_formulas(graph):
    tree = decompose(graph)
    pairs = list(zip(tree.sizes.tolist(), (tree.sizes - tree.own).tolist(), strict=True))
    flops = sum((c * c + 2 * c) ** 3 - (s * s + 2 * s) ** 3 for c, s in pairs) / 3
    linked = 2 * sum(c**3 for c, _ in pairs) + (50 + sum(t(s) for _, s in pairs)) ** 3 / 2**20
    assert FRONTS.flops(tree) == pytest.approx(flops)
    assert FRONTS.seconds(tree) == pytest.approx(sum(front(c, s) for c, s in pairs))
    assert LINKS.seconds(tree) == pytest.approx(linked)


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (lambda tree: merge(tree, "molzahn"), "a merge rule is"),
        (lambda tree: merge(tree, Molzahn), "a merge rule is"),
        (lambda tree: merge(tree, LINKS), "a merge rule is"),
        (lambda tree: merge(tree, lambda a, b, s: math.nan), "must return a number"),
        (lambda tree: merge(np.eye(3), Molzahn()), "CliqueTree"),
        (lambda tree: Sliwak(k_max=-1, cost=LINKS), "k_max"),
        (lambda tree: Sliwak(cost=FRONTS), "LinkCost"),
        (lambda tree: FrontCost(per_flop=-1), "per_flop"),
        (lambda tree: LinkCost(1, math.inf, 0), "beta"),
    ],
)
def test_bad_rules_are_refused_with_their_cause(action, cause):
    with pytest.raises(InputError, match=cause):
        action(decompose(nx.cycle_graph(6)))
