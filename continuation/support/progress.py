"""A progress bar, on a terminal only."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")
_bar: ContextVar[Any] = ContextVar("bar", default=None)


@contextmanager
def showing(wanted: bool) -> Iterator[None]:
    if not (wanted and sys.stderr.isatty()):
        yield
        return
    from tqdm import tqdm

    layout = "{desc} {bar} {n_fmt}/{total_fmt} [{elapsed}{postfix}]"
    with tqdm(total=0, leave=False, miniters=0, bar_format=layout) as bar:
        token = _bar.set(bar)
        try:
            yield
        finally:
            _bar.reset(token)


def expect(pieces: int) -> None:
    if (bar := _bar.get()) is not None:
        bar.total += pieces
        bar.refresh()


def finished(name: str) -> None:
    if (bar := _bar.get()) is not None:
        bar.set_description_str(name, refresh=False)
        bar.update()


def tick() -> None:
    """Keep the clock moving within a long piece of work."""
    if (bar := _bar.get()) is not None:
        bar.update(0)


def counted(steps: Sequence[T]) -> Iterable[T]:
    """The steps of a long loop, whose progress is shown if anybody watches."""
    for step in steps:
        tick()
        yield step
