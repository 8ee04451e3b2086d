"""The survey: its schema, its store, pre-processing and synthetic records."""
