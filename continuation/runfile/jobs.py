"""A job is one member of an entry, from one start. This file has its pieces done."""

import hashlib
import io
import pickle
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from continuation.branch import Branch
from continuation.extensions import Work
from continuation.output.pieces import KeptPieces
from continuation.result import Item
from continuation.runfile import workers
from continuation.runfile.entries import Entry
from continuation.runfile.workers import INTERRUPTED, Failure, Piece, PieceResult, Serial
from continuation.support.progress import Meter

_CUT_SHORT = "INCOMPLETE: it was cut short"


@dataclass(eq=False)
class Job:
    name: str
    entry: Entry
    parent: str = ""
    #: Changes whenever anything that the result depends on does.
    fingerprint: str = ""
    #: Of what its map computes, for an item of its own or for its pieces.
    evidence: Callable[..., str] = str
    work: Work = field(default_factory=Work)
    items: dict[str, Item] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    failure: Failure | None = None
    #: Whether it ran to its end without a failure.
    is_whole: bool = False
    #: Where its finished pieces are kept, if anywhere, and how many were found there.
    kept: KeptPieces | None = None
    reused_pieces: int = 0
    #: Why its pieces could not be kept.
    unkept: str = ""


@dataclass(eq=False, kw_only=True)
class _Task(PieceResult):
    """A piece of a job. It is kept in stretches, each under `key` and its first value's number."""

    job: Job
    key: str
    is_serial: bool
    #: How many of its values are kept, and since when.
    count: int = 0
    when: float = field(default_factory=time.monotonic)


class Dispatcher:
    """`publish` takes items of a job as they come, and all of them again when it has ended."""

    def __init__(
        self, pool: workers.Workers, meter: Meter, publish: Callable[[Job, list[Item], bool], None]
    ) -> None:
        self._workers, self._meter, self._publish = pool, meter, publish
        #: Those that have been started, and not yet seen to end.
        self._running: set[_Task] = set()

    def do(self, jobs: Sequence[Job]) -> None:
        """After Ctrl-C, the jobs have all that could be saved."""
        batches: dict[Job, list[_Task]] = {}
        try:
            for job in (job for job in jobs if job.work.direct is None):
                batches[job] = [self._start(job, f"{k}", p) for k, p in enumerate(job.work.pieces)]
                if not self._running.intersection(batches[job]):
                    self._complete(job, batches.pop(job))
            for wanted in [task for tasks in batches.values() for task in tasks]:
                while wanted in self._running:
                    # Directed work may have left a piece that it no longer wants.
                    for task in (task for task in self._wait(wanted) if task.job in batches):
                        if self._running.isdisjoint(reversed(batches[task.job])):
                            self._complete(task.job, batches.pop(task.job))
                        elif task.job.work.combine is None:
                            self._publish(task.job, _items(task.values), False)
            for job in jobs:
                if job.work.direct is not None:
                    self._direct(job, partial(job.work.direct, partial(self._spread, job)))
        except KeyboardInterrupt:
            self._stop()
            for job, tasks in batches.items():
                self._complete(job, tasks)
            raise

    def _stop(self) -> None:
        self._workers.close()
        for task in list(self._running):
            if not task.ended:
                task.ended, task.failure = True, INTERRUPTED
            self._keep(task)

    def _start(self, job: Job, key: str, piece: Piece) -> _Task:
        task = _Task(job=job, key=key, is_serial=isinstance(piece, Serial))
        while job.kept and key and (found := job.kept.get(f"{key}_{task.count}")):
            task.take(PieceResult(*found))
            task.count = len(task.values)
            if task.ended:
                break
        self._meter.expected += 1
        self._meter.finished += task.ended
        job.reused_pieces += task.ended or task.count
        if not task.ended:
            self._running.add(task)
            rest = piece.after(task.values) if isinstance(piece, Serial) else piece
            self._workers.start(rest, task)
        return task

    def _wait(self, wanted: _Task) -> list[_Task]:
        self._meter.name = wanted.job.name
        news: list[_Task] = self._workers.wait(wanted)
        self._meter.elsewhere = self._workers.readings()
        for task in news:
            self._keep(task)
        if any(task.failure == INTERRUPTED for task in news):
            raise KeyboardInterrupt
        return news

    def _keep(self, task: _Task) -> None:
        """Take note of its news. The only piece of a job is not kept whole, since its item is."""
        job, new, is_whole = task.job, task.values[task.count :], task.ended and not task.failure
        is_due = task.failure or time.monotonic() - task.when > workers.KEEPING_SECONDS
        is_kept = len(job.work.pieces) != 1 if is_whole else task.is_serial and new and is_due
        with uninterrupted() if task.ended or is_kept else nullcontext():
            if task.ended:
                self._running.remove(task)
                self._meter.finished, self._meter.points = self._meter.finished + 1, 0
            if job.kept and task.key and is_kept:
                try:
                    job.kept.add(f"{task.key}_{task.count}", (new, task.yields, is_whole))
                except TypeError as error:
                    job.kept, job.unkept = None, str(error)
                task.count, task.when = task.count + len(new), time.monotonic()

    def _complete(self, job: Job, results: Sequence[_Task]) -> None:
        failure = next((result.failure for result in results if result.failure), None)
        values = [value for result in results for value in result.values]
        if job.work.combine is not None and values:
            try:
                values = [job.work.combine([result.value for result in results])]
            except Exception as error:
                values, failure = [], failure or Failure.of(error)
            missing = sum(result.failure is not None for result in results)
            if values and missing:
                some = f"INCOMPLETE: {missing} of its {len(results)} pieces are missing"
                values.append(some if len(results) > 1 else _CUT_SHORT)
        self._end(job, values, failure)

    def _end(self, job: Job, values: Sequence[Any], failure: Failure | None) -> None:
        job.notes += [value for value in values if isinstance(value, str)]
        items = _items(values)
        if odd := [type(value).__name__ for value in values if not isinstance(value, Item | str)]:
            failure = failure or Failure(f"its table is broken: it gave a {odd[0]}, not a Table")
        if failure and failure != INTERRUPTED:
            items = [_ended_by(item, failure.text) for item in items]
        job.failure = job.failure or failure
        self._publish(job, items, True)

    def _direct(self, job: Job, directing: Piece) -> None:
        self._meter.name, self._meter.is_open_ended, result = job.name, True, PieceResult()
        for step in workers.steps(directing):
            result.take(step)
            if not result.ended:
                self._publish(job, _items(step.values), False)
        self._meter.is_open_ended = False
        if result.failure == INTERRUPTED and result.values:
            result.values.append(_CUT_SHORT)
        self._end(job, result.values, result.failure)
        if result.failure == INTERRUPTED:
            raise KeyboardInterrupt

    def _spread(self, job: Job, pieces: Iterable[Piece]) -> Iterator[Iterator[Any]]:
        """Keeps the workers busy, and reads no further ahead than that takes."""
        unread, ahead = iter(pieces), deque[_Task]()

        def fill(busy: int) -> None:
            while sum(not result.ended for result in ahead) + busy < self._workers.count:
                if (piece := next(unread, None)) is None:
                    return
                ahead.append(self._start(job, _digest(piece) if job.kept else "", piece))
                if not busy and ahead[0].ended:
                    return

        def values(result: _Task) -> Iterator[Any]:
            given = 0
            while given < len(result.values) or result in self._running:
                if given < len(result.values):
                    yield result.values[given]
                    given += 1
                    continue
                try:
                    fill(busy=1)
                    self._wait(result)
                except KeyboardInterrupt:
                    self._stop()
                    yield from result.values[given:]
                    raise
            if result.failure:
                raise result.failure.error()

        fill(busy=0)
        while ahead:
            yield values(ahead.popleft())
            fill(busy=0)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """A Ctrl-C or a request to terminate that arrives within takes effect at the end."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    arrived: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: arrived.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
        if callable(signal.getsignal(number))
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if arrived:
            signal.raise_signal(arrived[0])


def _items(values: Iterable[Any]) -> list[Item]:
    return [value for value in values if isinstance(value, Item)]


def _digest(piece: Piece) -> str:
    """The key of a piece whose number may differ from run to run; empty if it has none."""
    data = io.BytesIO()
    pickler = pickle.Pickler(data)
    pickler.fast = True  # so that it does not matter which equal parts are one object
    try:
        pickler.dump(piece)
    except Exception:
        return ""
    return hashlib.sha256(data.getvalue()).hexdigest()


def _ended_by(item: Item, cause: str) -> Item:
    """A branch cannot tell a bug that stopped it from Ctrl-C."""
    if not isinstance(item, Branch) or all(end.reason != "interrupted" for end in item.ends):
        return item
    first, last = (
        replace(end, reason="failure", detail=cause) if end.reason == "interrupted" else end
        for end in item.ends
    )
    return replace(item, ends=(first, last))
