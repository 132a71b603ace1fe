description: No correlation, a correlated diffusion, or correlated jumps too, in 5 or 50 branches.

defaults:
  - model: jump_diffusion
  - method: exact

model:
  correlation: 0.5
  jump_effect: log # which gives the paper's expected losses
  branches: [5, 50]
  size: [10, 100, 1000]

scenarios:
  uncorrelated: {model.correlation: 0}
  diffusion: {}
  # A firm meets its own jumps and its branch's, both scaled by √0.5. This undoes the doubling and the scaling.
  jumps_too:
    model.jump_coupling: branch
    model.jump_intensity: 0.005
    model.jump_mean: -0.5657
    model.jump_std: 0.4243
