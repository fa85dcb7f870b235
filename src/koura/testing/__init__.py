"""The checks that Koura makes of its own components, for yours."""
