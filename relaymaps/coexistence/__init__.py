"""Counting the band-pass filter's orbits that coexist, at a point or over a grid."""

from relaymaps.coexistence.counting import Mode, modes

# A pickled `Mode` may name this package as its home.
__all__ = ["Mode", "modes"]
