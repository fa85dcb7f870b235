"""What each release of Koura offered, and the results that it gave. See README.md."""
