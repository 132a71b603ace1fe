description: What does spreading over branches bring? Number of branches × share of firms in one × correlation.

defaults:
  - model: jump_diffusion
  - method: exact

model:
  branches: [1, 2, 5, 10, 20, 50]
  branch_share: [0.5, 1]
  correlation: [0.2, 0.5, 0.8]
