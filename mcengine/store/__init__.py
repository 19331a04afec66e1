"""The Zarr store: keys, finished ensembles, work in progress, and what can be read from them."""
