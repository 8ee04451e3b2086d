"""Damping-ratio curves, from how mode 0 fades along each window."""
