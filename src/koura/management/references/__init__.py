"""Reference points: each is the equilibrium at some multiple of a pattern of fishing."""
