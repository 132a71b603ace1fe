# Parameters and defaults: gridrisk solve model=ensemble model/creditors=single --describe
name: single
