"""The kernels with labels and Dask blocks, and the table of imaging methods."""
