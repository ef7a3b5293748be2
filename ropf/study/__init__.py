"""Studies: every combination of the cases and options in a TOML file, solved into a folder."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ropf.study.driver import run_study

__all__ = ["run_study"]


def __getattr__(name: str) -> Any:
    """Every command reads its flags through this package, and only a study needs the driver."""
    if name != "run_study":
        raise AttributeError(f"module 'ropf.study' has no attribute {name!r}")
    from ropf.study.driver import run_study

    return run_study
