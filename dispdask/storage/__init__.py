"""Folders and Zarr stores, on a disk or in a bucket."""
