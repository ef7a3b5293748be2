"""A primal-dual interior-point method that keeps its ordering and symbolic factorisation between solves."""
