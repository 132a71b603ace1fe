"""What a store holds, and how that is laid out in Zarr."""
