# Parameters and defaults: gridrisk solve method=normal --describe
name: normal
