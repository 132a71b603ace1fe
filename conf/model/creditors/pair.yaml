# Parameters and defaults: gridrisk solve model=ensemble model/creditors=pair --describe
name: pair
