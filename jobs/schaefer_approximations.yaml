description: Two normal approximations against the exact loss of independent firms.

defaults:
  - model: jump_diffusion
  - method: [exact, normal_third, normal_by_count] # the last two are equations 19 and 21

model:
  correlation: 0
  jump_intensity: 0
  size: [10, 100, 1000]
