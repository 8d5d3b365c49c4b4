"""Invariant circles: closed curves K with f(K(t)) = K(t + rotation), and their branches."""
