"""Checks for the authors of plug-ins."""

from gridrisk.testing.checks import check_model

__all__ = ["check_model"]
