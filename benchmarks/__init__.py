"""Measurements of ropf against the paper and other solvers. Not part of the installed library."""
