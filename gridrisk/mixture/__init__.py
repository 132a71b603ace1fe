"""The contract between models and engines: blocks of names, and their laws given the state."""
