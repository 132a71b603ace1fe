"""What is computed for a cell beside its loss distribution."""
