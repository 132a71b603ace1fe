description: One branch without jumps. Correlation × number of firms.

defaults:
  - model: jump_diffusion
  - method: exact

model:
  jump_intensity: 0
  correlation: linspace(0, 1, 11)
  size: [10, 100, 1000]
