"""The Panel app that watches, explores and corrects a run."""
