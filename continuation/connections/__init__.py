"""Stable and unstable manifolds of saddles, and the orbits that connect saddles."""
