"""Reversed channels, mistimed triggers and misplaced sources: finding them, and mending them."""
