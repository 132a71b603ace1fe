# The loss of a book so fine that only the state matters, whatever its size.
name: limit
