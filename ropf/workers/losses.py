"""The two ways in which an executor of ours loses a call."""

from concurrent.futures import BrokenExecutor


class WorkerLostError(BrokenExecutor):
    """The process died before it answered. The executor goes on with another."""


class ExecutorLostError(BrokenExecutor):
    """The executor has no worker left, and can get none. The text names the cause, as the start of a sentence."""
