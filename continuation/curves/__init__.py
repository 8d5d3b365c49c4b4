"""Continuation: the curve follower, its defining systems and the special points on them."""
