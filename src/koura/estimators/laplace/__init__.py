"""The Laplace approximation: some parameters are integrated out, and the rest estimated."""
