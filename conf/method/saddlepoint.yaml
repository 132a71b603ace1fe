# Parameters and defaults: gridrisk solve method=saddlepoint --describe
name: saddlepoint
