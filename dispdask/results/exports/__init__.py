"""Results in tables, and in the formats of other programs."""
