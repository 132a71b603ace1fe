"""From cells to a book, a matrix or a history."""
