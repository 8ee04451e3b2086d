"""Ambient noise: segments, cross-spectra and the beams of 2D arrays."""
