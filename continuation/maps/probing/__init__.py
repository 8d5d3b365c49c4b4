"""Finding out, by calling a map, what it does not say: its error, its sizes, a fixed point."""
