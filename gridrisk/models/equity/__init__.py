"""Stocks that drop at defaults in an outside group."""
