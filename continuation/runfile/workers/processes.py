"""--jobs: a process per worker, so that a crash takes only its own piece with it."""

from __future__ import annotations

import multiprocessing
import os
import pickle
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait

from continuation.output.interrupts import uninterrupted
from continuation.runfile.workers.base import (
    INTERRUPTED,
    POLL_SECONDS,
    Failure,
    Outcome,
    Piece,
    Workers,
    steps,
)
from continuation.support import progress
from continuation.support.progress import Reading

# After Ctrl-C, how long a piece may take to hand over what it has; and a process, to exit.
_GRACE_SECONDS = 10
_IS_POSIX = os.name == "posix"


class _Process:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.connection, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs,))
        with _deaf_children():
            self.process.start()
        theirs.close()
        #: Of its piece; None until it has begun.
        self.reading: Reading | None = None

    def give(self, piece: bytes) -> None:
        self.reading = None
        with suppress(OSError):  # it has died, as reading from it will show
            self.connection.send_bytes(piece)

    def receive(self, outcome: Outcome) -> bool:
        """Whether there was news of the outcome."""
        try:
            message = self.connection.recv()
        except (EOFError, OSError):
            self.end(POLL_SECONDS)
            outcome.end(Failure(f"its worker died, with status {self.process.exitcode}"))
            return True
        except Exception as error:  # a value that cannot be unpickled
            self.end(0)
            outcome.end(Failure.of(error))
            return True
        if isinstance(message, Reading):
            self.reading = message
            return False
        outcome.take(message)
        return True

    def end(self, patience: float) -> None:
        self.connection.close()
        self.process.join(patience)
        self.process.kill()
        self.process.join()


class Processes(Workers):
    def __init__(self, count: int) -> None:
        self.count = count
        self._waiting: deque[tuple[Piece, Outcome]] = deque()
        self._idle: list[_Process] = []
        self._busy: dict[_Process, Outcome] = {}

    def start(self, piece: Piece) -> Outcome:
        self._waiting.append((piece, outcome := Outcome()))
        return outcome

    def wait(self, wanted: Outcome) -> list[Outcome]:
        news = []
        while self._waiting and len(self._busy) < self.count:
            piece, outcome = self._waiting.popleft()
            try:
                data = pickle.dumps(piece)
            except Exception as error:
                outcome.end(Failure(f"it cannot be sent to another process: {error}"))
                news.append(outcome)
                continue
            with uninterrupted():
                process = self._idle.pop() if self._idle else _Process()
                self._busy[process] = outcome
                process.give(data)
        return news + self._collect()

    def _collect(self) -> list[Outcome]:
        news = []
        ready = wait([process.connection for process in self._busy], POLL_SECONDS)
        with uninterrupted():  # or the rest of a message would be left in the pipe
            for process, outcome in list(self._busy.items()):
                if process.connection in ready and process.receive(outcome):
                    news.append(outcome)
                if outcome.ended:
                    del self._busy[process]
                    if not process.connection.closed:
                        self._idle.append(process)
        return news

    def stop(self) -> None:
        self._waiting.clear()
        deadline = time.monotonic() + _GRACE_SECONDS
        under_way = list(self._busy.values())
        while _IS_POSIX and time.monotonic() < deadline:
            begun = [process for process in self._busy if process.reading is not None]
            if not begun:
                break
            for process in begun:
                with suppress(OSError):
                    os.kill(process.process.pid or 0, signal.SIGINT)
            self._collect()
        for outcome in under_way:
            if outcome.failure and not outcome.failure.trace:  # the signal itself ended its worker
                outcome.end(INTERRUPTED)

    def close(self) -> None:
        for process in self._idle:
            process.connection.close()  # so that they all leave at once
        for process in self._busy:
            process.end(0)
        for process in self._idle:
            process.end(_GRACE_SECONDS)

    def readings(self) -> Sequence[Reading]:
        return [process.reading for process in self._busy if process.reading]


@contextmanager
def _deaf_children() -> Iterator[None]:
    """A new process inherits the blocked signal, and so hears no Ctrl-C until it is ready."""
    if not _IS_POSIX:
        yield
        return
    resource_tracker.ensure_running()  # which unblocks the signal when it first starts
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(connection: Connection) -> None:
    """A worker's whole life. It ends when its parent closes the connection, or dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if _IS_POSIX:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
    sending = threading.Lock()

    def send(message: Outcome | Reading) -> None:
        try:
            data = pickle.dumps(message)
        except Exception as error:
            raise TypeError(f"its result cannot be sent to another process: {error}") from error
        with sending:
            connection.send_bytes(data)

    def watch() -> None:
        parent = multiprocessing.parent_process()
        while parent and not wait([parent.sentinel], POLL_SECONDS):
            with sending, suppress(OSError):
                if meter := root.inner:
                    connection.send(meter.reading())
        os._exit(1)

    with progress.measuring("") as root, suppress(EOFError, OSError):
        threading.Thread(target=watch, daemon=True).start()
        while True:
            last = _do(connection.recv_bytes(), send)
            try:
                send(last)
            except TypeError as error:
                send(Outcome(ended=True, failure=Failure.of(error)))


def _do(data: bytes, send: Callable[[Outcome | Reading], None]) -> Outcome:
    """Sends each value as it comes, so that a crash cannot lose it. Returns the last step."""

    def interrupt_once(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        raise KeyboardInterrupt

    step = Outcome()
    try:
        with progress.measuring(""):
            send(Reading())
            signal.signal(signal.SIGINT, interrupt_once)
            try:
                for step in steps(lambda: pickle.loads(data)()):
                    if not step.ended:
                        with uninterrupted():
                            send(step)
            finally:
                signal.signal(signal.SIGINT, signal.SIG_IGN)
    except (Exception, KeyboardInterrupt) as error:
        return Outcome([], step.yields, ended=True, failure=Failure.of(error))
    return step
