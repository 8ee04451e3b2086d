"""Velocity between two sensors of a borehole (Guo et al. 2023)."""
