"""A book as typed arrays: its rows, borrowers, labels and stress levers. It knows no files."""
