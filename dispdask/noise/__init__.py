"""Ambient noise as a source of images: virtual shots from lines, and beams from 2D arrays."""
