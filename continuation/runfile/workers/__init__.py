"""Doing independent pieces of work: here, in other processes, or on any executor."""
