"""Studies: every combination of the cases and options in a TOML file, solved into a folder."""

from ropf.study.driver import run_study

__all__ = ["run_study"]
