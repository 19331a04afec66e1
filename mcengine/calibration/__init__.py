"""Plan a route, run its blocks on Dask, and summarise the ensemble."""
