"""Doing independent pieces of work: here, in other processes, or on any executor."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
import time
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
from functools import partial
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any

from continuation.support.errors import ComputationError, InputError, describe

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
    #: Whether the piece yields its values, and does not return one.
    yields: bool = False

    @property
    def value(self) -> Any:
        """As `Work.combine` gets it."""
        if not self.values:
            return [] if self.yields and not self.failure else None
        return self.values if self.yields else self.values[0]

    def replay(self) -> Iterator[Any]:
        """Give the values, and end as the piece did."""
        yield from self.values
        if self.interrupted:
            raise KeyboardInterrupt
        if self.failure:
            raise InputError(self.failure) if self.bad_input else ComputationError(self.failure)

    def fail(self, error: BaseException) -> Outcome:
        self.interrupted = isinstance(error, KeyboardInterrupt)
        self.bad_input = isinstance(error, InputError)
        self.failure = "interrupted" if self.interrupted else describe(error)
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
                if not isinstance(returned, Iterator):
                    return Outcome([returned])
                iterator, outcome.yields = returned, True
            outcome.values.append(next(iterator))
        except StopIteration:
            return outcome
        except (Exception, KeyboardInterrupt, SystemExit) as error:
            outcome.values += [error.sweep] if hasattr(error, "sweep") else []
            return outcome.fail(error)
        if each is not None:
            each(outcome.values[-1])


Report = Callable[[int, Outcome], None]
Early = Callable[[int, Any], None]
#: Runs pieces, and reports each one's index and outcome. It may pass on a value before its piece
#: is done, so that a kill cannot lose it.
Workers = Callable[[Sequence[Piece], Report, Early], None]


def _in_turn(pieces: Sequence[Piece], report: Report, early: Early) -> None:
    for index, piece in enumerate(pieces):
        outcome = attempt(piece, partial(early, index))
        report(index, outcome)
        if outcome.interrupted:
            raise KeyboardInterrupt


def _result(future: Future[Outcome]) -> Outcome:
    try:
        return future.result()
    except Exception as error:
        return Outcome(failure=f"its worker failed: {type(error).__name__}: {error}")


def _on_executor(executor: Executor, pieces: Sequence[Piece], report: Report, early: Early) -> None:
    futures = {executor.submit(attempt, piece): index for index, piece in enumerate(pieces)}
    lost = []
    try:
        for future in as_completed(futures):
            if future.exception():
                lost.append(future)
            else:
                report(futures[future], future.result())
    finally:
        for future in futures:
            future.cancel()
    # A piece that kills its worker takes its neighbours along, so each gets a try on its own.
    for future in lost:
        again = future
        with suppress(RuntimeError):  # the executor itself is broken
            again = executor.submit(attempt, pieces[futures[future]]) if lost[1:] else future
        report(futures[future], _result(again))


class _Worker:
    """A pool of one process, so that a crash takes only its own piece with it."""

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._values, self._sender = context.Pipe(duplex=False)
        self.pool = ProcessPoolExecutor(1, context, _prepare_worker, (self._sender,))

    def submit(self, piece: Piece) -> Future[Outcome]:
        future = self.pool.submit(_interruptible, piece)
        self._sender.close()  # the process has its own copy by now
        return future

    def early_values(self) -> Iterator[Any]:
        with suppress(EOFError, OSError):
            while self._values.poll():
                yield self._values.recv()


class _InProcesses:
    def __init__(self, count: int) -> None:
        self._idle: list[_Worker | None] = [None] * count
        self._processes: set[BaseProcess] = set()

    def __call__(self, pieces: Sequence[Piece], report: Report, early: Early) -> None:
        waiting = list(enumerate(pieces))[::-1]
        busy: dict[Future[Outcome], tuple[int, _Worker]] = {}

        def collect() -> None:
            done = wait(busy, timeout=0.1, return_when=FIRST_COMPLETED).done
            for index, worker in busy.values():
                for value in worker.early_values():
                    early(index, value)
            for future in done:
                index, worker = busy.pop(future)
                self._idle.append(None if future.exception() else worker)
                report(index, _result(future))

        others = set(multiprocessing.active_children()) - self._processes
        try:
            while waiting or busy:
                while waiting and self._idle:
                    worker = self._idle.pop() or _Worker()
                    index, piece = waiting.pop()
                    busy[worker.submit(piece)] = index, worker
                    self._processes = set(multiprocessing.active_children()) - others
                collect()
        except KeyboardInterrupt:
            for process in self._processes if os.name == "posix" else ():
                with suppress(OSError):
                    os.kill(process.pid or 0, signal.SIGINT)
            deadline = time.monotonic() + _GRACE_SECONDS
            while busy and time.monotonic() < deadline:
                collect()
            raise
        finally:
            for process in self._processes if busy else ():
                process.terminate()

    def close(self) -> None:
        for worker in filter(None, self._idle):
            worker.pool.shutdown()


# In a worker process: the way back to the parent.
_senders: list[Connection] = []


def _prepare_worker(sender: Connection) -> None:
    _senders.append(sender)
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
        return attempt(piece, _senders[0].send)
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def workers_for(jobs: int, executor: Executor | None) -> Iterator[Workers]:
    if executor is not None or jobs == 1:
        yield partial(_on_executor, executor) if executor else _in_turn
        return
    workers = _InProcesses(jobs)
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
