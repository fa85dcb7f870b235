"""Observations of the mean length or weight of sampled animals."""
