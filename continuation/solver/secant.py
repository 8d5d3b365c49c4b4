"""The zero of a function that is nearly linear between it and the argument zero."""

from collections.abc import Callable

from continuation.solver.follower import NoConvergence

_MOST_STEPS = 12
# A step that no longer shrinks is rounding error if it is below this share of the longest.
_SETTLED = 1e-2


def nearby_root(function: Callable[[float], float], trial: float) -> float:
    """By secants from 0 and `trial`, until rounding stops them. No bracket is needed."""
    a, b, at_a = 0.0, trial, function(0.0)
    longest = abs(trial)
    for _ in range(_MOST_STEPS):
        at_b = function(b)
        step = 0.0 if at_b == at_a else at_b * (a - b) / (at_b - at_a)
        is_small = abs(b - a) < _SETTLED * longest
        if is_small and not 0 < abs(step) < abs(b - a) / 2:
            return b if abs(at_b) < abs(at_a) else a
        if at_b == 0:
            return b
        if step == 0:
            break
        a, b, at_a, longest = b, b + step, at_b, max(longest, abs(step))
    raise NoConvergence("the test function has no zero nearby")
