"""From a traced function to machine code, and the caches between."""
