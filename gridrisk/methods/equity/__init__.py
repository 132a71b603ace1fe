"""The engines of the equity model."""
