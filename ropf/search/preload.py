"""Importing this loads all that a worker needs for local solves, which it would otherwise load during the first."""

from numba.core.registry import cpu_target

import ropf.local.newton.method
import ropf.search.session  # noqa: F401

# numba fills its tables of types and functions when the first kernel is loaded, even one from the cache.
cpu_target.target_context.refresh()
