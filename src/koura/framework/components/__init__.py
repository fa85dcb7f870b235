"""The base of each family of components, and how they declare their keys."""
