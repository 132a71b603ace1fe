"""Selections, searches and differences over a store."""
