"""Jobs on Dask: clients, tasks, progress, and workers that come and go."""
