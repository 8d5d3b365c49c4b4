"""One BLAS thread while computing: on matrices this small, more only wait on each other."""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401 - its BLAS has to be loaded to be found
from threadpoolctl import ThreadpoolController

# Looking for the libraries takes a millisecond, which is too long to do for every run of a sweep.
_libraries = cache(ThreadpoolController)


def few_blas_threads() -> AbstractContextManager[Any]:
    limited: AbstractContextManager[Any] = _libraries().limit(limits=1, user_api="blas")
    return limited
