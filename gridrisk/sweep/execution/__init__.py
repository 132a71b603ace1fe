"""From cells to batches, and from their results to the store."""
