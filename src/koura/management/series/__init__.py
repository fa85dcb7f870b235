"""Measures that set a stock beside what it would be: at a reference point, or with no fishing."""
