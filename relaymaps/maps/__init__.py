"""The maps whose fixed points are periodic orbits, with their starts and their simulator."""
