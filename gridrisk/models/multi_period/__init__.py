"""Losses along a macro path, period by period."""
