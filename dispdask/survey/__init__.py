"""The survey's schema, its store, and pre-processing."""
