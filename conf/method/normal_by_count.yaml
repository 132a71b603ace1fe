# Parameters and defaults: gridrisk solve method=normal_by_count --describe
name: normal_by_count
