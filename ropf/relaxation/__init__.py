"""The semidefinite relaxation: its program, cuts, and what its solutions say about voltages."""
