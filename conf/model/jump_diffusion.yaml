# Parameters and defaults: gridrisk solve model=jump_diffusion --describe
name: jump_diffusion
