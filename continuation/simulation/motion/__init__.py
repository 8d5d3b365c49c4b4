"""Moving many runs forward at once, and measuring along them. Nothing here gives a verdict."""
