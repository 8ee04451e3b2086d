"""The mathematics: arrays in, arrays out. No xarray, Dask or files."""
