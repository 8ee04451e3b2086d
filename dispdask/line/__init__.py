"""Windows along the line, and the stacking of their images."""
