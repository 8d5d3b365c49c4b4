"""Crossings and switches: their order, and the orbits and runs that they make up."""
