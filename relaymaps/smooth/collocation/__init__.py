"""Collocation for a linear plant whose input is a function of its delayed output."""
