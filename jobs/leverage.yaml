description: How fast does risk grow with debt? Leverage, with and without jumps, for 1,000 firms.

defaults:
  - model: jump_diffusion
  - method: exact

model:
  leverage: linspace(0.5, 1.1, 13)
  jump_intensity: [0, 0.01]
