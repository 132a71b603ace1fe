"""The `fourier` method, for books of many names."""
