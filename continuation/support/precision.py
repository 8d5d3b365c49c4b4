"""What double precision allows. Other tolerances are derived from these, or from a map's error."""

import sys

#: The relative error of one operation.
EPSILON = sys.float_info.epsilon
#: The relative error of a short calculation: two results this close may be the same number.
ROUNDING = 1e-13
#: A combination of values is known to within so many times their error.
ROUNDINGS = 100
#: What is left of a result that has lost half its digits, as a double root has.
HALF_DIGITS = 1e-8

#: Added to a size that may be zero, before dividing by it or taking its logarithm.
TINY = 1e-300
#: A size below this has underflowed, or is about to, and says nothing of a variable's unit.
VANISHED = 1e-100
#: A state beyond this has run away in any unit, and its square is still finite.
RUNAWAY = 1e100
#: Stands in for infinity where two such numbers may yet be multiplied.
HUGE = 1e150
