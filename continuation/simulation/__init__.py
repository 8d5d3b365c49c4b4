"""Simulation: run a map or a plugin's system forward and say what it settles on."""
