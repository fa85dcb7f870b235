"""The dynamics, their equilibria and the objective."""
