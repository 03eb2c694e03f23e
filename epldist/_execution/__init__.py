"""Bootstraps and studies as Dask tasks, the clusters that run them, and their stores."""
