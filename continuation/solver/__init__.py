"""Following the zeros of any function of several unknowns. Nothing here knows what they mean."""
