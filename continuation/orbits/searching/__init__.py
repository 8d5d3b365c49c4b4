"""Finding a first orbit."""
