"""Doing independent pieces of work: here, in other processes, or on any executor."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    Executor,
    Future,
    ProcessPoolExecutor,
    as_completed,
    wait,
)
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from continuation.errors import ComputationError, InputError, describe

Piece = Callable[[], Any]
_GRACE_SECONDS = 10


@dataclass
class Outcome:
    """What a piece gave before it ended, and why it ended early if it did."""

    values: list[Any] = field(default_factory=list)
    failure: str = ""
    bad_input: bool = False
    interrupted: bool = False
    trace: str = ""

    def fail(self, error: BaseException) -> Outcome:
        self.interrupted = isinstance(error, KeyboardInterrupt)
        self.bad_input = isinstance(error, InputError)
        self.failure = "interrupted" if self.interrupted else describe(error)
        if not isinstance(error, InputError | ComputationError | KeyboardInterrupt):
            self.failure = f"the map's code raised {self.failure}"
        self.trace = "".join(traceback.format_exception(error))
        return self


def attempt(piece: Piece, each: Callable[[Any], None] | None = None) -> Outcome:
    """A piece returns one value, or yields several; `each` gets those as they come."""
    outcome = Outcome()
    iterator: Iterator[Any] | None = None
    while True:
        try:
            if iterator is None:
                returned = piece()
                iterator = returned if isinstance(returned, Iterator) else iter([returned])
            outcome.values.append(next(iterator))
        except StopIteration:
            return outcome
        except (Exception, KeyboardInterrupt, SystemExit) as error:
            outcome.values += [error.branch] if hasattr(error, "branch") else []
            return outcome.fail(error)
        if each is not None:
            each(outcome.values[-1])


class Workers:
    """Runs pieces one after another. `report` gets each piece's index and outcome."""

    def run(
        self,
        pieces: Sequence[Piece],
        report: Callable[[int, Outcome], None],
        early: Callable[[int, Any], None],
    ) -> None:
        """`early` may get a value before its piece is done, so that a kill cannot lose it."""
        for index, piece in enumerate(pieces):
            outcome = attempt(piece, lambda value, index=index: early(index, value))  # type: ignore[misc]
            report(index, outcome)
            if outcome.interrupted:
                raise KeyboardInterrupt


def _result(future: Future[Outcome]) -> Outcome:
    try:
        return future.result()
    except Exception as error:
        return Outcome(failure=f"its worker failed: {type(error).__name__}: {error}")


class OnExecutor(Workers):
    def __init__(self, executor: Executor) -> None:
        self.executor = executor

    def run(
        self,
        pieces: Sequence[Piece],
        report: Callable[[int, Outcome], None],
        early: Callable[[int, Any], None],
    ) -> None:
        futures = {
            self.executor.submit(attempt, piece): index for index, piece in enumerate(pieces)
        }
        try:
            for future in as_completed(futures):
                report(futures[future], _result(future))
        finally:
            for future in futures:
                future.cancel()


class InProcesses(Workers):
    """A pool per process, so that one that crashes takes only its own piece with it."""

    def __init__(self, count: int) -> None:
        self.idle: list[ProcessPoolExecutor | None] = [None] * count

    def run(
        self,
        pieces: Sequence[Piece],
        report: Callable[[int, Outcome], None],
        early: Callable[[int, Any], None],
    ) -> None:
        waiting = list(enumerate(pieces))[::-1]
        busy: dict[Future[Outcome], tuple[int, ProcessPoolExecutor]] = {}

        def collect(done: set[Future[Outcome]]) -> None:
            for future in done:
                index, pool = busy.pop(future)
                self.idle.append(None if future.exception() else pool)
                report(index, _result(future))

        others = set(multiprocessing.active_children()) - self._processes
        try:
            while waiting or busy:
                while waiting and self.idle:
                    pool = self.idle.pop() or _new_pool()
                    index, piece = waiting.pop()
                    busy[pool.submit(_interruptible, piece)] = index, pool
                    self._processes = frozenset(multiprocessing.active_children()) - others
                collect(wait(busy, return_when=FIRST_COMPLETED).done)
        except KeyboardInterrupt:
            for process in self._processes if os.name == "posix" else ():
                with suppress(OSError):
                    os.kill(process.pid or 0, signal.SIGINT)
            collect(wait(busy, timeout=_GRACE_SECONDS).done)
            raise
        finally:
            for process in self._processes if busy else ():
                process.terminate()

    _processes: frozenset[multiprocessing.process.BaseProcess] = frozenset()

    def close(self) -> None:
        for pool in filter(None, self.idle):
            pool.shutdown()


def _new_pool() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), initializer=_prepare_worker)


def _prepare_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


def _interruptible(piece: Piece) -> Outcome:
    def interrupt_once(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, interrupt_once)
    try:
        return attempt(piece)
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def hired(jobs: int, executor: Executor | None) -> Iterator[Workers]:
    if executor is not None or jobs == 1:
        yield OnExecutor(executor) if executor else Workers()
        return
    workers = InProcesses(jobs)
    try:
        yield workers
    finally:
        workers.close()


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "--scheduler needs Dask. Install this package with its extra [dask]."
        ) from error
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from error
    with client:
        yield client.get_executor(pure=False)
