"""The native primal-dual interior-point solver."""
