"""One module per command, each with a function `command`. They import little until they run."""
