"""Conic programs for solvers that know real matrices only: adapters for MOSEK and Clarabel, and files."""
