"""The S-transform and its relatives, with labels and Dask blocks."""
