description: A branch of several sizes and correlations, and 1, 2 or 5 branches, without jumps.

defaults:
  - model: jump_diffusion
  - method: exact

model:
  jump_intensity: 0
  correlation: 0.5
  size: [10, 100, 1000]

scenarios:
  one_branch: {}
  two_branches: {model.branches: 2}
  five_branches: {model.branches: 5}
  share_30: {model.branch_share: 0.3}
  share_60: {model.branch_share: 0.6}
  small_strong: {model.branch_share: 0.1, model.correlation: 0.9}
  middling: {model.branch_share: 0.5, model.correlation: 0.18}
  large_weak: {model.branch_share: 0.9, model.correlation: 0.1}
