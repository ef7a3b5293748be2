"""Importing this loads all that a worker needs for local solves, which it would otherwise load during the first."""

import ropf.local.newton.method
import ropf.search.local_solves  # noqa: F401
from ropf.jit.internals import load_compiler_tables

load_compiler_tables()
