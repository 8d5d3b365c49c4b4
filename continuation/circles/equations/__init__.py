"""One circle: its equations, its grid, its exponents and its distance from a boundary."""
