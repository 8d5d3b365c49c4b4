"""Growing the arms of manifolds, and finding where they meet."""
