"""The loss distribution and its measures."""
