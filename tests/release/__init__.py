"""What Koura 0.1.0 offered, and the results that it gave. See README.md."""
