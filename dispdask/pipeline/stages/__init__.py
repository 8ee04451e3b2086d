"""The stages of a run. Each says what blocks it has, what they read and where they go."""
