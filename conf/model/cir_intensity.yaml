# Parameters and defaults: gridrisk solve model=cir_intensity --describe
name: cir_intensity
