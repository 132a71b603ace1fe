# Parameters and defaults: gridrisk solve method=limit --describe
name: limit
