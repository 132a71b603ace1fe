"""The Merton model: firms default when their assets end below their debt."""
