description: One branch, in which each firm jumps alone. Jump intensity × correlation × number of firms.

defaults:
  - model: jump_diffusion
  - method: exact

model:
  jump_effect: log # which gives the paper's expected losses
  jump_intensity: [0, 0.005, 0.01, 0.02]
  correlation: [0, 0.2, 0.4, 0.6, 0.8, 1]
  size: [1, 10, 100, 1000]
