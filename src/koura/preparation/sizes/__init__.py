"""Size samples, combined."""
