description: Independent firms that jump. Mean × deviation of a jump × number of firms.

defaults:
  - model: jump_diffusion
  - method: exact

model:
  correlation: 0
  jump_effect: log # which gives the paper's expected losses
  jump_mean: [-0.3, -0.4, -0.5]
  jump_std: [0.2, 0.3, 0.4]
  size: [10, 100, 1000]
