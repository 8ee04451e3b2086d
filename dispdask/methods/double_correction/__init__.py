"""The double correction, with labels and Dask blocks."""
