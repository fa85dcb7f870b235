"""Reads a model file into a checked model."""
