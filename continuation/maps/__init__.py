"""What a map is, how it is differentiated, and where maps come from."""

from continuation.maps.base import Map
from continuation.maps.cycle import Cycle
from continuation.maps.iteration import Iteration

Map._composed, Map._iterated = Cycle.through, Iteration
