"""Typed expressions, and numbers that carry derivatives."""
