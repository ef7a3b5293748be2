"""The clique tree on which the relaxation is stated."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Ints
from ropf.chordal import CliqueTree, LinkCost, MergeRule, Molzahn, Sliwak, decompose, merge
from ropf.conic.backends import cost_model, default_merge
from ropf.problem.formulation import Formulation
from ropf.problem.lifted import gather
from ropf.problem.settings import Settings
from ropf.relaxation.model.anchors import TIED, AnchoredTree, Anchors

NO_BUSES = np.zeros(0, dtype=np.int64)


def neighbourhoods(formulation: Formulation) -> sp.csr_array:
    """Row i has an entry for bus i and for each of its neighbours."""
    member = gather(formulation.layout.bus_of, formulation.layout.buses)
    graph = sp.csr_array(member @ _node_graph(formulation) @ member.T)
    graph.data[:] = 1.0
    return graph


def reach(formulation: Formulation, buses: Ints) -> sp.csr_array:
    """A row for each of these buses, with an entry for each node that its injection depends on."""
    layout = formulation.layout
    return sp.csr_array((gather(layout.bus_of, layout.buses) @ _node_graph(formulation))[buses])


def pattern(formulation: Formulation, cut_buses: Ints, tied: float = TIED) -> sp.csr_array:
    """The graph of the nodes, with the neighbourhood of each cut bus made a clique.

    A voltage that is made of two vertices, its own and its anchor's, brings that anchor along.
    """
    layout, graph, around = formulation.layout, _node_graph(formulation), reach(formulation, cut_buses)
    if not len((anchors := Anchors.at(formulation, cut_buses, tied)).differ):
        return graph + around.T @ around
    parts = sp.eye_array(layout.nodes, format="csr") + gather(anchors.of, layout.nodes).T
    return sp.csr_array(parts.T @ (graph + around.T @ around) @ parts)


def _node_graph(formulation: Formulation) -> sp.csr_array:
    layout = formulation.layout
    i = np.concatenate((np.arange(layout.nodes), layout.pair_first, layout.pair_second))
    j = np.concatenate((np.arange(layout.nodes), layout.pair_second, layout.pair_first))
    return sp.csr_array((np.ones(len(i)), (i, j)), shape=(layout.nodes, layout.nodes))


@dataclass(eq=False)
class KnownTree:
    """The last tree that was found, and all that it depends on."""

    key: Hashable = None
    tree: CliqueTree | None = None


def clique_tree(
    formulation: Formulation,
    settings: Settings,
    cut_buses: Ints = NO_BUSES,
    tied: float = TIED,
    known: KnownTree | None = None,
) -> CliqueTree:
    """The cheapest tree found by the solver's cost model, merged as the settings say."""
    rows, graph, known = len(formulation.rows), pattern(formulation, cut_buses, tied), known or KnownTree()
    key = graph.indptr.tobytes(), graph.indices.tobytes(), rows, settings.solver, settings.merge, settings.k_max
    if known.tree is None or known.key != key:
        tree, rule = decompose(graph, "best", cost_model(settings.solver, rows)), _merge_rule(settings, rows)
        known.key, known.tree = key, tree if rule is None else merge(tree, rule)
    return AnchoredTree.of(known.tree, Anchors.at(formulation, cut_buses, tied))


def _merge_rule(settings: Settings, rows: int) -> MergeRule | None:
    if settings.merge == "molzahn":
        return Molzahn()
    rule = default_merge(settings.solver, rows) if settings.merge == "auto" else None
    if settings.merge == "sliwak" or isinstance(rule, Sliwak):
        links = cost_model("mosek", rows)
        assert isinstance(links, LinkCost)
        return Sliwak(k_max=settings.k_max, cost=links)
    return rule
