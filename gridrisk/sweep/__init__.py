"""From a job to a grid, to batches, to a cluster."""
