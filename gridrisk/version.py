"""Version numbers."""

__version__ = "0.1.0"

# Raise this when a change moves computed numbers, so that a resumed run cannot mix old and new ones.
NUMERICAL_VERSION = 2
