# Parameters and defaults: gridrisk solve method=exact --describe
name: exact
