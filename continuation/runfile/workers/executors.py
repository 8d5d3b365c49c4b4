"""Any executor as workers, and --scheduler: a Dask cluster as an executor."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue

from continuation.runfile.workers.base import (
    KEEPING_SECONDS,
    POLL_SECONDS,
    Failure,
    Outcome,
    Piece,
    Serial,
    Workers,
    attempt,
)
from continuation.support.errors import InputError

_CONNECT_SECONDS = 10


class OnExecutor(Workers):
    """`trouble` says why the executor can do no more, for one whose futures would only hang."""

    def __init__(
        self, executor: Executor, count: int = 0, trouble: Callable[[], str] = lambda: ""
    ) -> None:
        self._executor, self._trouble = executor, trouble
        self.count = count or os.cpu_count() or 1
        self._running: dict[Future[Outcome], tuple[Piece, Outcome]] = {}
        self._done: SimpleQueue[Future[Outcome]] = SimpleQueue()
        self._refused: list[Outcome] = []
        # A piece that kills its worker takes its neighbours along, so each gets a try on its own.
        self._lost: list[tuple[Piece, Outcome]] = []
        self._alone: Outcome | None = None

    def start(self, piece: Piece) -> Outcome:
        self._submit(piece, outcome := Outcome())
        return outcome

    def _submit(self, piece: Piece, outcome: Outcome) -> None:
        try:
            if self._trouble():
                raise ConnectionError
            future = self._executor.submit(attempt, piece, KEEPING_SECONDS)
        except Exception as error:  # the executor itself is broken
            outcome.end(self._failure(error))
            self._refused.append(outcome)
        else:
            self._running[future] = piece, outcome
            future.add_done_callback(self._done.put)

    def _failure(self, error: BaseException) -> Failure:
        return Failure(self._trouble() or f"its worker failed: {type(error).__name__}: {error}")

    def wait(self, wanted: Outcome) -> list[Outcome]:
        if self._lost and not self._running:
            piece, self._alone = self._lost.pop(0)
            self._submit(piece, self._alone)
        if self._refused:
            return [self._refused.pop()]
        try:
            return self._collect(self._done.get(timeout=POLL_SECONDS))
        except Empty:
            if not self._trouble():
                return []
        abandoned = [outcome for _, outcome in self._running.values()]
        for outcome in abandoned:
            outcome.end(Failure(self._trouble()))
        self._running.clear()
        return abandoned

    def _collect(self, future: Future[Outcome]) -> list[Outcome]:
        if future not in self._running:
            return []
        piece, outcome = self._running.pop(future)
        error = ConnectionError("it was cancelled") if future.cancelled() else future.exception()
        if error is None:
            outcome.take(future.result())
            if not outcome.ended and isinstance(piece, Serial):
                self._submit(piece.after(outcome.values), outcome)
                if outcome.ended:  # it was refused, which is news of its own
                    return []
        elif outcome is self._alone:
            outcome.end(self._failure(error))
        else:
            self._lost.append((piece, outcome))
            return []
        return [outcome]

    def stop(self) -> None:
        for future in [future for future in self._running if future.done()]:
            self._collect(future)

    def close(self) -> None:
        for future in list(self._running):
            with suppress(Exception):
                future.cancel()


@contextmanager
def on_dask(address: str) -> Iterator[Workers]:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "--scheduler needs Dask. Install this package with its extra [dask]."
        ) from error
    _silence("distributed", "tornado", "asyncio", "concurrent.futures")
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from error

    def trouble() -> str:
        if client.status == "running":
            return ""
        return f"the Dask scheduler at {address} was lost. Go on with --resume."

    try:
        threads = sum(client.nthreads().values())
        yield OnExecutor(client.get_executor(pure=False), threads, trouble)
    finally:
        with suppress(Exception):  # it may have nobody left to take leave of
            client.close(timeout=_CONNECT_SECONDS)


def _silence(*packages: str) -> None:
    """Dask logs tracebacks of every failure, which is reported here in a sentence.

    This lasts, since it logs those of abandoned pieces only when they are garbage.
    """
    for name in [name for name in logging.root.manager.loggerDict if name.startswith(packages)]:
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
