"""--scheduler: a Dask cluster as an executor."""

import logging
import math
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from continuation.runfile.workers import PATIENCE_SECONDS, OnExecutor, Workers
from continuation.support.errors import InputError


@contextmanager
def on_dask(address: str) -> Iterator[Workers]:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("--scheduler needs Dask. Install this package's extra [dask].") from error
    # Dask logs tracebacks of every failure, which is reported here in a sentence. This lasts,
    # since it logs those of abandoned pieces only when they are garbage.
    for name in list(logging.root.manager.loggerDict):
        if name.startswith(("distributed", "tornado", "asyncio", "concurrent.futures")):
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        client = Client(address, timeout=PATIENCE_SECONDS, set_as_default=False)
        threads = sum(client.nthreads().values())
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from error
    # When it was last seen with workers. One that has yet to get any may be in a queue.
    staffed = time.monotonic() if threads else math.inf

    def trouble() -> str:
        """Dask's futures wait for ever when nobody is left to do them."""
        nonlocal staffed
        with suppress(OSError):
            if client.status == "running":
                staffed = time.monotonic() if client.nthreads() else staffed
                if time.monotonic() - staffed < PATIENCE_SECONDS:
                    return ""
                return f"the Dask cluster at {address} has no worker left. Go on with --resume."
        return f"the Dask scheduler at {address} was lost. Go on with --resume."

    try:
        if not threads:
            warnings.warn(f"The Dask cluster at {address} has no worker yet.", stacklevel=1)
        yield OnExecutor(client.get_executor(pure=False), threads, trouble)
    finally:
        with suppress(Exception):  # it may have nobody left to take leave of
            client.close(timeout=PATIENCE_SECONDS)
