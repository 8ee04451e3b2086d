"""Field files and tables."""
