"""Where a store's files are kept: a folder or a bucket."""
