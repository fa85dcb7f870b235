"""Conversions between measurements."""
