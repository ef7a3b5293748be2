"""Branch and bound on the relaxation, with its rules and heuristics. `driver` has the algorithm."""
