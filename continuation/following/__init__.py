"""`follow`, which picks the kind of curve that a request asks for; and whole diagrams."""
