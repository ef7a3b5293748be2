"""CHOLMOD's fill-reducing orderings, through scikit-sparse."""

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Ints
from ropf.chordal.graph import Graph
from ropf.errors import InputError, require


def cholmod_order(graph: Graph, method: str) -> Ints:
    """The order that CHOLMOD's analysis finds with `method`: "amd", "metis" or "nesdis"."""
    cholmod = require("sksparse.cholmod", "cholmod", f"the ordering 'cholmod-{method}'")
    if len(graph) == 0:
        return np.empty(0, np.int64)
    pattern = sp.csc_matrix(graph.to_matrix() + sp.eye_array(len(graph)))
    try:
        analysis = cholmod.analyze(pattern, mode="simplicial", ordering_method=method)
    except cholmod.CholmodNotInstalledError as error:
        raise InputError(f"this build of CHOLMOD lacks the ordering '{method}'") from error
    return np.array(analysis.P(), dtype=np.int64)
