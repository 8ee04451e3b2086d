"""The settings and the stages of a run. It adds storage, resuming and streaming to the library."""
