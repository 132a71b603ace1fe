"""Where a book's risk comes from: its names and sectors, pairs of names, and its granularity."""

from gridrisk.analyses.contributions.granularity import granularity_adjustment
from gridrisk.analyses.contributions.pairs import default_pairs
from gridrisk.analyses.contributions.reports import contributions

__all__ = ["contributions", "default_pairs", "granularity_adjustment"]
