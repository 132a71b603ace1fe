"""The Zarr store that collects a sweep's results."""
