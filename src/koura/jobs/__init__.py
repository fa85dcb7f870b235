"""Long work: running it on many cores, and reporting its progress."""
