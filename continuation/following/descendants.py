"""`depth`, for a branch that is at hand."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from continuation.branch import Branch
from continuation.extensions import in_turn
from continuation.following import request as requests
from continuation.following.family import finished
from continuation.following.generations import offspring


def descendants(branch: Branch, depth: int, **options: Any) -> Iterator[Branch]:
    """Yield each branch born within `depth` generations, once. `options` go to `follow`.

    A branch born at PD1 of `main` is named `main_PD1`. One that cannot start gives a warning.
    """
    at, progress = options.pop("at", None), options.pop("progress", None)
    given = requests.Options(branch.vary, at, depth=depth, settings=requests.settings_of(options))
    first = branch.points[0]
    first.map.retrace()
    request = replace(requests.from_point(first.map, first.parameters, given), progress=progress)
    for found in finished(offspring([branch], request, in_turn)):
        if isinstance(found, str):
            warnings.warn(found, stacklevel=2)
        else:
            yield found
