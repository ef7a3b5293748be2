"""The local solver: the nonconvex problem for Ipopt, and heuristics on top of it."""
