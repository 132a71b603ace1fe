# Parameters and defaults: gridrisk solve model=ensemble --describe
name: ensemble
