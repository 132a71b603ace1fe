"""From bytes to cells: formats, headers, numbers and dates."""
