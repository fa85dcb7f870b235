"""Numbers at age or at size."""
