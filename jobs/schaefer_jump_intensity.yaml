description: Independent firms that jump. Jump intensity × number of firms.

defaults:
  - model: jump_diffusion
  - method: exact

model:
  correlation: 0
  jump_effect: log # which gives the paper's expected losses
  jump_intensity: [0, 0.001, 0.0025, 0.005, 0.01, 0.015, 0.025, 0.05]
  size: [10, 100, 1000]
