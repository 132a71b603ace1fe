"""The clusters that a sweep can run on."""
