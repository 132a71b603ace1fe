"""The engines of the reactions model."""
