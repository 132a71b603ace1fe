"""The one writer of a store, and the order in which it commits."""
