"""Tests for components of your own, and ways to try one on given numbers. See docs/writing-components.md."""

from koura.testing.given_numbers import measured, observed
from koura.testing.hosts import check
from koura.testing.properties import check_model

__all__ = ["check", "check_model", "measured", "observed"]
