description: Jumps or correlation, which makes the tail? Jump intensity × correlation for 1,000 firms.

defaults:
  - model: jump_diffusion
  - method: exact

model:
  size: 1000
  jump_intensity: linspace(0, 0.05, 21)
  correlation: linspace(0, 1, 21)
