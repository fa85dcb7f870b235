"""Series that are read off a population."""
