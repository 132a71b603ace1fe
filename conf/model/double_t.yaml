# Parameters and defaults: gridrisk solve model=double_t --describe
name: double_t
