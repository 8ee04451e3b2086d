"""Records with known answers."""
