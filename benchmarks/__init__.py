"""gridrisk against its peers. Run `python -m benchmarks`."""
