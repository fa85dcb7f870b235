"""Errors in reading ages."""
