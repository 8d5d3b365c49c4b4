"""The tolerances that the solver and the kinds of curve share.

Lengths are in a node's own metric, in which the range of a parameter is about 1 long. Errors are
relative to each unknown's size.
"""

from continuation.support.precision import HALF_DIGITS, ROUNDING

# How well a point is known.
#: The accuracy that is aimed at.
ACCURACY = HALF_DIGITS / 100
#: A point with a smaller error is converged.
CONVERGED = HALF_DIGITS
#: Newton's method has not found a node whose error is larger, however rounding is blamed.
LARGEST_ERROR = 10 * CONVERGED
#: The `error` given to a node that is only interpolated, because Newton's method failed there.
UNCORRECTED = 1e-5

# When two places are one.
#: Rounding in the positions, which are sums of many steps.
SAME_POSITION = 100 * ROUNDING
#: A step this short is accepted even if something in it is not smooth.
KINK_STEP = ACCURACY
#: Two points that were each located on their own, to that accuracy.
SAME_POINT = 10 * ACCURACY
#: Within this distance of a singular point Newton's method tells no two solutions apart. So places
#: or multipliers that are this close count as one, and a point this far off stands for it.
SINGULAR_RADIUS = 1e-6
#: This far from a branch point, the errors of the corrector and of a cubic are both about 1e-12.
BRANCHING_STEP = 3e-4
#: A step that only measures slopes: the curve is straight along it, and rounding does not show.
SHORT_STEP = 1e-6

# Multiples of a test function's noise level, which is a cautious bound on its error.
#: Slopes, curvatures and values within so many noise levels may be noise themselves.
NOISE_MARGIN = 30.0
#: Functions within so many noise levels of zero vanish together.
VANISHING = 1e3
#: The error that is to be expected, which decides how many digits a point has.
EXPECTED_NOISE = 1 / VANISHING
#: A value beyond this share of the noise level has a sign that is probable, though not certain.
SIGNIFICANT_NOISE = 0.02
