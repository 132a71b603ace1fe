# Parameters and defaults: gridrisk solve model=equity --describe
name: equity
