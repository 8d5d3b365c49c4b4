"""Finding a first orbit, and saying why there is none."""
