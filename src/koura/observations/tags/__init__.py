"""Growth of tagged animals."""
