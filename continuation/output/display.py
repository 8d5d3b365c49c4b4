"""The progress bar, on a terminal only.

A thread draws it, so the clock moves even while a map's own code takes minutes over one call.
"""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from shutil import get_terminal_size

from continuation.support import progress
from continuation.support.progress import Meter

_REFRESH_SECONDS = 0.2
# Anything briefer would only flicker.
_SHOWN_AFTER_SECONDS = 0.5


@contextmanager
def showing(name: str) -> Iterator[None]:
    """Show the progress of what is done within, and leave nothing of it on the screen."""
    if not sys.stderr.isatty():
        yield
        return
    stop = threading.Event()
    with progress.measuring(name) as meter:
        thread = threading.Thread(target=_draw, args=(meter, stop), daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()


def _draw(meter: Meter, stop: threading.Event) -> None:
    if stop.wait(_SHOWN_AFTER_SECONDS):
        return
    with suppress(OSError, ValueError):  # the terminal has gone, which is no reason to stop
        while not stop.is_set():
            columns = os.get_terminal_size(sys.stderr.fileno()).columns
            width = (columns or get_terminal_size().columns) - 1  # a terminal may not know its size
            print("\r" + line(meter, width).ljust(width), end="\r", file=sys.stderr, flush=True)
            stop.wait(_REFRESH_SECONDS)
        print(" " * width, end="\r", file=sys.stderr, flush=True)


def line(meter: Meter, width: int) -> str:
    """Of the innermost activity that has lasted."""
    from tqdm import tqdm  # only a terminal needs it

    now = time.monotonic()
    while (inner := meter.inner) and now - inner.began >= _SHOWN_AFTER_SECONDS:
        meter = inner
    readings = [meter.reading(), *meter.elsewhere]
    done = meter.finished + sum(reading.share for reading in readings)
    facts = [tqdm.format_interval(now - meter.began)]
    if meter.is_open_ended:
        done = 0
        facts.append(f"{meter.finished} pieces so far")
    elif meter.expected > 1:
        facts.append(f"{meter.finished}/{meter.expected} pieces")
    if points := sum(reading.points for reading in readings):
        facts.append(f"{points:,} points")
    total = max(meter.expected, 1)
    return tqdm.format_meter(
        min(done, total),
        total,
        now - meter.began,
        ncols=width,
        prefix=meter.name,
        ascii=(sys.stderr.encoding or "").lower() != "utf-8",
        bar_format=("{desc} {percentage:3.0f}% {bar} " if done else "{desc} ")
        + f"[{', '.join(facts)}]",
    )
