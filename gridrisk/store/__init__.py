"""The Zarr layout, its writer and its queries."""
