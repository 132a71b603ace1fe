# Parameters and defaults: gridrisk solve model=ensemble model/creditors=subordinated --describe
name: subordinated
