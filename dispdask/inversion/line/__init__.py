"""One inversion of a whole line, in overlapping pieces."""
