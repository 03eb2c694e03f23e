"""Datasets in Zarr, on disk or in a bucket, written so that a kill loses nothing."""
