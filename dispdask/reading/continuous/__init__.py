"""Continuous records: from files to channels on one clock."""
