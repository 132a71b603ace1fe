description: What if jumps hit whole branches? Common against independent jumps, over the number of branches.

defaults:
  - model: jump_diffusion
  - method: exact

model:
  correlation: 0.5
  jump_coupling: [independent, branch]
  branches: [1, 5, 10, 50]
  jump_intensity: [0.005, 0.01, 0.02]
