"""Run files: reading them, checking them and carrying them out."""
