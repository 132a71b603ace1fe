"""The report for a risk committee: its sections as tables, and those as a page or a workbook."""
