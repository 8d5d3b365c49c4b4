"""--jobs: a pool of threads, each of which has its pieces done by a pool of one process.

With one process to a pool, a crash takes only its piece along, a piece can hand over its values one
at a time, and Windows's limit of 61 processes in a pool does not apply.
"""

import ctypes
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, ThreadPoolExecutor, wait
from contextlib import suppress
from multiprocessing.context import SpawnContext, SpawnProcess
from typing import Any

from continuation.maps.files import MapFiles
from continuation.runfile import workers
from continuation.runfile.workers import INTERRUPTED, POLL_SECONDS, Failure, Piece, PieceResult
from continuation.support import progress
from continuation.support.progress import Progress

_IS_POSIX = os.name == "posix"


class _Status(ctypes.Structure):
    """In memory that a process shares with its parent."""

    _fields_ = (
        ("is_busy", ctypes.c_bool),
        ("must_stop", ctypes.c_bool),
        ("share", ctypes.c_double),
        ("points", ctypes.c_int64),
    )


class _Pool(SpawnContext):
    """It is its executor's context, so as to know the process, which it may have to kill."""

    def __init__(self, files: MapFiles) -> None:
        self.status = self.RawValue(_Status)
        self.process: SpawnProcess | None = None
        self.executor = ProcessPoolExecutor(1, self, _Worker, (self.status, files))
        if _IS_POSIX:  # the process inherits this, and so hears no Ctrl-C while it starts
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})

    def Process(self, **arguments: Any) -> Any:  # type: ignore[override]
        self.process = SpawnProcess(**arguments)
        return self.process


class Processes(workers.OnExecutor):
    def __init__(self, count: int) -> None:
        super().__init__(ThreadPoolExecutor(count), count)
        #: By the thread that uses it.
        self._pools: dict[int, _Pool] = {}
        self._is_closing = False

    def _submit(self, files: MapFiles, piece: Piece, result: PieceResult) -> Future[PieceResult]:
        return self._executor.submit(self._do, files, piece, result)

    def _do(self, files: MapFiles, piece: Piece, result: PieceResult) -> PieceResult:
        """In a thread. Each value is passed on as it comes, so that a crash cannot lose it."""
        thread = threading.get_ident()
        pool = self._pools[thread] = self._pools.get(thread) or _Pool(files)
        try:
            step = pool.executor.submit(_Worker.advance, piece).result()
            while not step.ended:
                result.take(step)
                self._news.put(result)
                step = pool.executor.submit(_Worker.advance).result()
            return step
        except BrokenExecutor:
            self._pools.pop(thread).executor.shutdown()
            status = pool.process and pool.process.exitcode
            failure = Failure(f"its worker died, with status {status}")
        except Exception as error:
            failure = Failure(f"it cannot be done in another process: {error}")
        finally:
            pool.status.is_busy = False
        return PieceResult(ended=True, failure=INTERRUPTED if self._is_closing else failure)

    def close(self) -> None:
        """A process that is busy may be sending its result, so it is killed only if it is stuck."""
        self._is_closing, deadline = True, time.monotonic() + workers.PATIENCE_SECONDS
        self._executor.shutdown(wait=False, cancel_futures=True)
        while wait([f for f in self._running if not f.cancelled()], POLL_SECONDS).not_done:
            for pool in list(self._pools.values()):
                pool.status.must_stop = True
                is_spared = pool.status.is_busy and time.monotonic() < deadline
                if pool.process and pool.process.pid and not is_spared:
                    pool.process.kill()
        super().close()
        with ThreadPoolExecutor(self.count) as threads:  # so that they all leave at once
            threads.map(lambda pool: pool.executor.shutdown(), self._pools.values())

    def readings(self) -> Sequence[Progress]:
        statuses = [pool.status for pool in list(self._pools.values())]
        return [Progress(status.share, status.points) for status in statuses if status.is_busy]


class _Worker:
    """The other end: the one object of its kind in a pool's process."""

    instance: "_Worker"

    def __init__(self, status: _Status, files: MapFiles) -> None:
        _Worker.instance, self._status, self._files = self, status, files
        self._steps: Iterator[PieceResult] = iter(())
        self._meter = progress.Meter("")
        self._is_computing = self._was_interrupted = False
        signal.signal(signal.SIGINT, self._interrupt)
        threading.Thread(target=self._watch, daemon=True).start()
        if _IS_POSIX:  # only here, so that the signal wakes this thread
            signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})

    def _interrupt(self, *_: object) -> None:
        """Once, and only within a piece, which may then still give the branch under way."""
        if self._is_computing and not self._was_interrupted:
            self._was_interrupted = True
            raise KeyboardInterrupt

    def _watch(self) -> None:
        parent = multiprocessing.parent_process()
        while parent and parent.is_alive():
            self._status.share, self._status.points = self._meter.reading()
            if self._status.must_stop and _IS_POSIX:
                os.kill(os.getpid(), signal.SIGINT)
            elif self._status.must_stop:
                signal.raise_signal(signal.SIGINT)
            parent.join(POLL_SECONDS)
        os._exit(1)

    def _do(self, piece: Piece) -> Iterator[PieceResult]:
        with self._files.in_use(), progress.measuring("") as self._meter:
            for step in workers.steps(piece):
                if not step.ended:
                    yield step
        yield step

    @staticmethod
    def advance(piece: Piece | None = None) -> PieceResult:
        """Begin a piece, or go on with it, up to its next value."""
        self, step = _Worker.instance, PieceResult(ended=True, failure=INTERRUPTED)
        self._steps = self._steps if piece is None else self._do(piece)
        with suppress(KeyboardInterrupt):
            self._status.is_busy = self._is_computing = True
            step = next(self._steps)
            self._is_computing = False
        return step
