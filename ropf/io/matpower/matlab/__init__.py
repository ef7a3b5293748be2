"""Evaluates the small subset of MATLAB that case files are written in. Nothing in a file is executed."""

from ropf.io.matpower.matlab.interpreter import evaluate_file

__all__ = ["evaluate_file"]
