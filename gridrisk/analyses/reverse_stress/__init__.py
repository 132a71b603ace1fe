"""Reverse stress tests: the most plausible economy that produces a loss."""
