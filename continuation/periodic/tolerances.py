"""The tolerances that the parts of this package share."""

#: At a collision on the circle a multiplier is known only to the root of the rounding error, so
#: this is how far one may lie from the circle, or from the real axis, and still be on it.
ON_CIRCLE = 1e-5
#: Two multipliers this close are computed to only half the digits, but their sum to all.
COLLIDING = 1e-3
#: Where the tangent's component is smaller, a parameter does not move: it turns or stands.
NOT_MOVING = 1e-5
#: Over this arclength, the changes along a curve stand clear of its errors.
BASELINE = 4e-3
#: How far a curve is extrapolated where the map cannot confirm the limit.
REACH = 0.01
#: Beyond this factor, the third derivative of a power of a variable may leave the range of floats.
LARGEST_GROWTH = 1e30
#: A period that rises by less than this share in a step is not on its way to infinity.
LEAST_RISE = 1e-3
