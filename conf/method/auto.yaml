# Parameters and defaults: gridrisk solve method=auto --describe
name: auto
