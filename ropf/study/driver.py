"""Hands a study's unfinished runs to workers, and stores each result as it arrives."""

import os
import threading
import time
import warnings
from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import ExitStack, suppress

from ropf.bnb.tasks import Inline
from ropf.errors import InputError
from ropf.problem.settings import available_threads
from ropf.results.result import Result
from ropf.results.table import Row, Table
from ropf.study import rows
from ropf.study.file import Study, read_study
from ropf.study.folder import Folder
from ropf.study.inputs import Inputs, Run
from ropf.study.task import solve_run
from ropf.workers.fallback import Fallback
from ropf.workers.pool import ProcessPool

# A run that loses this many workers is taken to be the cause.
_ATTEMPTS = 3
_POLL_SECONDS = 0.2
# Rewriting the summary takes at most about this share of the driver's time.
_SUMMARY_SHARE = 0.02

StudyProgress = Callable[[Counter[str]], None]


def run_study(
    path: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: StudyProgress | None = None,
    stop: threading.Event | None = None,
) -> Table:
    """Solve the runs of a study file that `out` does not hold yet, and return the rows of its `summary.csv`.

    Args:
        path: The TOML file.
        out: The study's folder, which is made if it is new.
        workers: How many runs go on at once. By default, as many as fill this machine's processors.
        executor: Does the runs, in place of local processes. If it is lost, they take over, with a warning.
        progress: Called in this thread, at the start and every so often, with the count of each status.
        stop: Set it to give up the runs that are under way. They stay `pending`.

    Raises:
        InputError: If the study file or the folder is at fault, or another study is running there.
            A run that fails is an `error` row.
    """
    if workers is not None and (type(workers) is not int or workers < 1):
        raise InputError(f"workers must be a whole number, 1 or more, not {workers!r}")
    study = read_study(path)
    workers = workers or default_workers(study)
    with ExitStack() as resources:
        batch = _Batch(study, resources.enter_context(Folder(out)))
        if executor and not isinstance(executor, ProcessPool):
            spare = resources.enter_context(ProcessPool(min(workers, default_workers(study))))
            executor = Fallback(executor, Fallback(spare, Inline(), _warn), _warn)
        else:
            executor = Fallback(executor or resources.enter_context(ProcessPool(workers)), Inline(), _warn)
        try:
            while True:
                if progress:
                    progress(batch.statuses.copy())
                if not batch.statuses["pending"] or (stop is not None and stop.is_set()):
                    break
                batch.summarise_if_due()
                batch.start(executor, workers)
                batch.collect(_POLL_SECONDS)
        finally:
            batch.close()
    return Table(batch.rows)


def default_workers(study: Study) -> int:
    """As many runs as fill this machine's processors."""
    return max(available_threads() // max(run.get("threads", 1) for run in study.runs), 1)


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=1)


class _Batch:
    """The state of every run. Rows that state the same run, under two names of one file, share its result."""

    def __init__(self, study: Study, folder: Folder) -> None:
        self._study, self._folder, self._inputs = study, folder, Inputs(study.path.parent)
        self.rows = [rows.pending(study.keys, given) for given in study.runs]
        self.statuses = Counter({"pending": len(self.rows)})
        self._rows_of: dict[str, list[Row]] = {}
        self._waiting: deque[Run] = deque()
        self._running: dict[Future[Result], Run] = {}
        self._losses: Counter[str] = Counter()
        self._next_summary, self._summarised = 0.0, Counter[str]()
        runs = {}
        for given, row in zip(study.runs, self.rows, strict=True):
            try:
                run = self._inputs.run(given)
            except InputError as error:
                self._record([row], rows.failed(str(error)))
            else:
                runs[run.name] = run
                self._rows_of.setdefault(run.name, []).append(row)
        for run in runs.values():
            if stored := folder.load(run.name):
                self._finish(run, stored)
            else:
                self._waiting.append(run)

    def start(self, executor: Executor, workers: int) -> None:
        while self._waiting and len(self._running) < workers:
            run = self._waiting.popleft()
            try:
                network = self._inputs.network(run)
            except InputError as error:
                self._fail(run, str(error))
            else:
                self._running[executor.submit(solve_run, network, run.options)] = run
            # Reading a large case takes a while, and a result that has arrived must not wait for several.
            if any(future.done() for future in self._running):
                break

    def collect(self, timeout: float) -> None:
        wait(self._running, timeout, FIRST_COMPLETED)
        for future in [future for future in self._running if future.done()]:
            run = self._running.pop(future)
            try:
                result = future.result()
            except BrokenExecutor as error:
                self._losses[run.name] += 1
                if self._losses[run.name] < _ATTEMPTS:
                    self._waiting.appendleft(run)
                else:
                    self._fail(run, f"its worker was lost {_ATTEMPTS} times: {error}")
            except InputError as error:
                self._fail(run, str(error))
            except Exception as error:
                self._fail(run, f"{type(error).__name__}: {error}")
            else:
                self._folder.save(run.name, result)
                self._finish(run, result)

    def summarise_if_due(self) -> None:
        began = time.monotonic()
        if began >= self._next_summary and self.statuses != self._summarised:
            # A spreadsheet may hold the file open for a while, which is no reason to end the study.
            with suppress(InputError):
                self._summarise()
            self._next_summary = began + (time.monotonic() - began) / _SUMMARY_SHARE

    def close(self) -> None:
        """Keep what has arrived, and give up the rest."""
        try:
            self.collect(0)
        finally:
            for future in self._running:
                future.cancel()
            self._summarise()

    def _summarise(self) -> None:
        self._folder.summarise(self._study.path.stem, rows.input_columns(self._study.keys), self.rows)
        self._summarised = self.statuses.copy()

    def _finish(self, run: Run, result: Result) -> None:
        self._record(self._rows_of[run.name], rows.finished(result, self._folder.file_of(run.name)))

    def _fail(self, run: Run, reason: str) -> None:
        self._record(self._rows_of[run.name], rows.failed(reason))

    def _record(self, ended: list[Row], outcome: Row) -> None:
        for row in ended:
            row.update(outcome)
        self.statuses -= Counter(pending=len(ended))
        self.statuses[outcome["status"]] += len(ended)
