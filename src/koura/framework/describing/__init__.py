"""Components in words: help, the reference page and the schema."""
