"""The paper's random generation plans."""

from dataclasses import replace

import numpy as np

from ropf.errors import InputError
from ropf.network import Network
from ropf.options.table import Model
from ropf.problem.plan import require_finite_limits
from ropf.problem.posing import pose
from ropf.problem.variants import GenMoves

# The paper's allowance for losses: a plan covers this multiple of the load.
_LOAD_FACTOR = 1.02


def random_plan(network: Network, seed: int, *, model: Model = "matpower") -> GenMoves:
    """Uniform outputs, raised in proportion and then one by one in random order until they cover the load.

    The plan is by generator, or by bus for the paper's model.
    """
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"the seed must be a whole number, 0 or more, not {seed!r}")
    units = pose(replace(network, links=()), model=model, objective="generation").units
    require_finite_limits(network, units, "a random plan")
    random = np.random.default_rng(seed)
    needed = _LOAD_FACTOR * network.buses.pd.sum()
    output = random.uniform(units.pmin, units.pmax)
    producing = np.maximum(output, 0.0)
    if output.sum() < needed and producing.any():
        output = np.minimum(output + (needed - output.sum()) * producing / producing.sum(), units.pmax)
    missing = needed - output.sum()
    for k in random.permutation(len(units)):
        raised = min(max(missing, 0.0), units.pmax[k] - output[k])
        output[k] += raised
        missing -= raised
    keys = network.names("bus").of(units.bus) if model == "paper" else network.names("generator").keys
    plan = dict(zip(keys, (output * network.base_mva).tolist(), strict=True))
    return GenMoves(plan, "bus" if model == "paper" else "gen")
