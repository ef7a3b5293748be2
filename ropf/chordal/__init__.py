"""Chordal extensions of graphs: orderings, clique trees, clique merging and semidefinite completion."""

from ropf.chordal.completion import complete
from ropf.chordal.cost import CostModel, FrontCost, LinkCost
from ropf.chordal.decomposition import ORDERINGS, decompose
from ropf.chordal.merging import MergeRule, Molzahn, Sliwak, merge
from ropf.chordal.tree import CliqueTree

__all__ = [
    "ORDERINGS",
    "CliqueTree",
    "CostModel",
    "FrontCost",
    "LinkCost",
    "MergeRule",
    "Molzahn",
    "Sliwak",
    "complete",
    "decompose",
    "merge",
]
