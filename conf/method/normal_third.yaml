# Parameters and defaults: gridrisk solve method=normal_third --describe
name: normal_third
