"""Files on disk: saved results, JSON and the bundled models."""
