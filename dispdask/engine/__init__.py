"""Blocks of work on a cluster. It knows no geophysics."""
