"""The zero of an expensive function of one variable, in a bracket or near a guess."""

from collections.abc import Callable

from continuation.solver.newton import NoConvergence

# Arclength is of order one, so this is a few rounding errors.
_PRECISION = 2e-14
_MOST_STEPS = 12
# A step that no longer shrinks is rounding error if it is below this share of the longest.
_SETTLED = 1e-2


def bracketed_root(
    function: Callable[[float], float],
    a: float,
    b: float,
    at_a: float,
    at_b: float,
    noise: float = 0.0,
) -> float:
    """A zero of a function, between two arguments at which it has opposite signs.

    scipy's brentq goes on until its bracket is narrow, which costs a third more evaluations, and
    importing it takes longer than following a small map. This stops when the inverse
    interpolation no longer moves, and bisects whenever that is not converging fast.

    Parameters
    ----------
    function : callable
    a, b : float
        The bracket, with a < b. Its scale should be about 1.
    at_a, at_b : float
        The function's values there.
    noise : float, default 0
        The error that is allowed beyond rounding.

    Returns
    -------
    float
        One of the arguments that were tried, or an end.

    Examples
    --------
    >>> round(bracketed_root(lambda x: x * x - 2, 1.0, 2.0, -1.0, 2.0), 12)
    1.414213562373
    """
    tried = [(a, at_a), (b, at_b)]
    precision = max(_PRECISION * max(1.0, abs(b) / 10), noise)
    # Next to a zero, the function has lost half the digits that it has at the ends.
    small = max(_PRECISION, noise) ** 0.5 * min(abs(at_a), abs(at_b))
    moves = [2 * (b - a)] * 2
    while True:
        best, least = (a, at_a) if abs(at_a) < abs(at_b) else (b, at_b)
        if least == 0 or b - a <= precision:
            return best
        estimate = _inverse_interpolation(tried[-4:])
        move = abs(estimate - best)
        # On a steep, curved flank the interpolation stalls too, but the value is not small.
        if move <= precision and abs(least) <= small:
            return best
        if not a < estimate < b or not precision / 4 < move < moves[-2] / 2:
            estimate, move = (a + b) / 2, (b - a) / 2
        value = function(estimate)
        tried.append((estimate, value))
        moves.append(move)
        if (value > 0) == (at_a > 0):
            a, at_a = estimate, value
        else:
            b, at_b = estimate, value


def _inverse_interpolation(points: list[tuple[float, float]]) -> float:
    """Neville's scheme for the argument as a polynomial in the value, at value zero."""
    arguments, values = [x for x, _ in points], [y for _, y in points]
    if len(set(values)) < len(values):
        return float("nan")
    for gap in range(1, len(points)):
        for i in range(len(points) - gap):
            weight = values[i + gap] / (values[i + gap] - values[i])
            arguments[i] = arguments[i + 1] + weight * (arguments[i] - arguments[i + 1])
    return arguments[0]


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
