# Parameters and defaults: gridrisk solve model=migration --describe
name: migration
