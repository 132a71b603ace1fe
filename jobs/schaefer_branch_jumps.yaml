description: Five branches that jump as a whole. Jump intensity × correlation × number of firms.

defaults:
  - model: jump_diffusion
  - method: exact

model:
  branches: 5
  jump_coupling: branch
  jump_effect: log # which gives the paper's expected losses
  jump_intensity: [0, 0.01, 0.02]
  correlation: [0, 0.15, 0.3, 0.5, 0.75, 0.95]
  size: [10, 100, 1000]
