"""A run's output folder: its store, corrections and exports."""
