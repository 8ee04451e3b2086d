"""From files to a survey."""
