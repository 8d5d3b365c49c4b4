"""Doing independent pieces of work: in this process, or on any `concurrent.futures.Executor`."""

from __future__ import annotations

import os
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue
from typing import Any, Protocol, runtime_checkable

from continuation.maps.files import MapFiles
from continuation.support.errors import ComputationError, InputError, describe
from continuation.support.progress import Progress

Piece = Callable[[], Any]
#: How long workers wait for news before they let their caller look at the clock and the keyboard.
POLL_SECONDS = 0.1
#: What a serial piece has yielded is kept this often, and when it fails.
KEEPING_SECONDS = 5.0
#: How long a scheduler may take to answer, a lost worker to come back, or a piece to stop.
PATIENCE_SECONDS = 10


@runtime_checkable
class Serial(Protocol):
    """A piece that yields, and can go on from where an earlier run got to."""

    def after(self, values: Sequence[Any]) -> Piece: ...


@dataclass(frozen=True)
class Failure:
    """Why a piece ended early. Unlike an exception, it always pickles."""

    text: str
    kind: type[BaseException] = Exception
    trace: str = ""

    @classmethod
    def of(cls, error: BaseException) -> Failure:
        if isinstance(failure := getattr(error, "failure", None), Failure):
            return failure
        if isinstance(error, KeyboardInterrupt):
            return INTERRUPTED
        kind = next((k for k in (InputError, ComputationError) if isinstance(error, k)), Exception)
        return cls(describe(error), kind, "".join(traceback.format_exception(error)))

    @property
    def is_final(self) -> bool:
        """Whether another try would only fail in the same way."""
        return self.kind in (InputError, ComputationError)

    def error(self) -> BaseException:
        """To raise in the work that asked for the piece. It stands for the original."""
        vars(error := self.kind(self.text))["failure"] = self
        return error


INTERRUPTED = Failure("interrupted", KeyboardInterrupt)


@dataclass(eq=False)
class PieceResult:
    """What a piece has given so far. It returns one value, or yields several."""

    values: list[Any] = field(default_factory=list)
    yields: bool = False
    ended: bool = False
    failure: Failure | None = None

    @property
    def value(self) -> Any:
        """As `Work.combine` gets it."""
        if self.yields and (self.values or not self.failure):
            return self.values
        return self.values[0] if self.values else None

    def take(self, later: PieceResult) -> None:
        self.values += later.values
        self.yields |= later.yields
        self.ended, self.failure = later.ended, later.failure


def steps(piece: Piece) -> Iterator[PieceResult]:
    """Do a piece. Each result holds the values since the one before, and the last has ended."""
    yields = False
    try:
        returned = piece()
        if yields := isinstance(returned, Iterator):
            for value in returned:
                yield PieceResult([value], yields)
        last = PieceResult([] if yields else [returned], yields, ended=True)
    except (Exception, KeyboardInterrupt, SystemExit) as error:
        last = PieceResult([], yields, ended=True, failure=Failure.of(error))
    yield last


def _attempt(files: MapFiles, piece: Piece, seconds: float) -> PieceResult:
    """For a worker that can report only once. A serial piece is broken off after so long."""
    result, deadline = PieceResult(), time.monotonic() + seconds
    with files.in_use():
        for step in steps(piece):
            result.take(step)
            if isinstance(piece, Serial) and time.monotonic() > deadline:
                break
    return result


class Workers:
    """This one does a piece when it is waited for, up to its next value."""

    #: How many pieces can run at once.
    count = 1

    def __init__(self) -> None:
        self._steps: dict[PieceResult, Iterator[PieceResult]] = {}

    def start(self, piece: Piece, result: PieceResult) -> None:
        """The result fills while `wait` is called."""
        self._steps[result] = steps(piece)

    def wait(self, wanted: PieceResult) -> list[Any]:
        """Let the work go on for a while, that of `wanted` at least. Gives results with news."""
        wanted.take(next(self._steps[wanted]))
        if wanted.ended:
            del self._steps[wanted]
        return [wanted]

    def close(self) -> None:
        """Start nothing more, and let the results have what their pieces can still give."""

    def readings(self) -> Sequence[Progress]:
        """The progress of the pieces that run elsewhere."""
        return ()


class OnExecutor(Workers):
    """`trouble` says why the executor can do no more, for one whose futures would only hang."""

    def __init__(self, executor: Executor, count: int = 0, trouble: Callable[[], str] = str):
        self._executor, self._trouble = executor, trouble
        self.count = count or os.cpu_count() or 1
        self._running: dict[Future[PieceResult], tuple[Piece, PieceResult]] = {}
        #: Futures that are done, and results that have got further values.
        self._news: SimpleQueue[Future[PieceResult] | PieceResult] = SimpleQueue()
        # A piece that kills its worker takes its neighbours along, so each gets a try by itself.
        self._lost: list[tuple[Piece, PieceResult]] = []
        self._alone: PieceResult | None = None

    def _submit(self, files: MapFiles, piece: Piece, result: PieceResult) -> Future[PieceResult]:
        return self._executor.submit(_attempt, files, piece, KEEPING_SECONDS)

    def start(self, piece: Piece, result: PieceResult) -> None:
        try:
            future = self._submit(MapFiles.current() or MapFiles(), piece, result)
        except Exception as error:  # the executor itself is broken
            (future := Future[PieceResult]()).set_result(self._failed(error))
        self._running[future] = piece, result
        future.add_done_callback(self._news.put)

    def _failed(self, error: BaseException | None) -> PieceResult:
        text = self._trouble() or f"its worker failed: {type(error).__name__}: {error}"
        return PieceResult(ended=True, failure=Failure(text))

    def wait(self, wanted: PieceResult) -> list[Any]:
        if self._lost and not self._running:
            piece, self._alone = self._lost.pop(0)
            self.start(piece, self._alone)
        with suppress(Empty):
            news = self._news.get(timeout=POLL_SECONDS)
            return self._collect(news, goes_on=True) if isinstance(news, Future) else [news]
        if not self._trouble():
            return []
        abandoned = [result for _, result in self._running.values()]
        self.close()
        for result in (result for result in abandoned if not result.ended):
            result.take(self._failed(None))
        return abandoned

    def _collect(self, future: Future[PieceResult], goes_on: bool) -> list[PieceResult]:
        if future not in self._running:  # it was abandoned
            return []
        piece, result = self._running.pop(future)
        error = ConnectionError("it was cancelled") if future.cancelled() else future.exception()
        if error and result is not self._alone:
            self._lost.append((piece, result))
            return []
        result.take(self._failed(error) if error else future.result())
        if goes_on and not result.ended and isinstance(piece, Serial):
            self.start(piece.after(result.values), result)
        return [result]

    def close(self) -> None:
        for future in list(self._running):
            if future.done():
                self._collect(future, goes_on=False)
            with suppress(Exception):
                future.cancel()
        self._running.clear()
