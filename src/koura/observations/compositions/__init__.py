"""Proportions by age, size and sex."""
