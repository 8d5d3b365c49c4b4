"""Maps from typed equations."""

from continuation.maps.typed.equations import Equations

__all__ = ["Equations"]
