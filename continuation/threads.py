"""One BLAS thread while computing: on matrices this small, more only wait on each other."""

import ctypes
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy
import scipy

Control = tuple[Callable[[], int], Callable[[int], None]]


@cache
def _controls() -> list[Control]:
    """The thread settings of the OpenBLAS copies in numpy's and scipy's wheels."""
    controls: list[Control] = []
    for package in (numpy, scipy):
        folder = Path(str(package.__file__)).parent
        bundled = [
            *folder.with_suffix(".libs").glob("*openblas*"),
            *folder.glob(".dylibs/*openblas*"),
        ]
        for path in bundled:
            try:
                library = ctypes.CDLL(str(path))
            except OSError:
                continue
            for prefix in ("scipy_openblas", "openblas"):
                for suffix in ("64_", ""):
                    names = (f"{prefix}_{verb}_num_threads{suffix}" for verb in ("get", "set"))
                    getter, setter = (getattr(library, name, None) for name in names)
                    if getter and setter:
                        controls.append((getter, setter))
    return controls


@contextmanager
def few_blas_threads() -> Iterator[None]:
    before = [(setter, getter()) for getter, setter in _controls()]
    for setter, _ in before:
        setter(1)
    try:
        yield
    finally:
        for setter, count in before:
            if count > 1:
                setter(count)
