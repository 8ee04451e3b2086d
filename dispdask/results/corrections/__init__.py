"""Users' corrections to picks: their files, their edits, and how they lie over the results."""
