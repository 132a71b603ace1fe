"""From a config to a grid, to batches, to a cluster."""
