description: A book in five categories, with and without its worst firm.

defaults:
  - model: jump_diffusion
  - method: exact

model:
  correlation: 0
  jump_intensity: 0
  jump_effect: log # which gives the paper's expected losses
  portfolio: five_categories.csv
  repeat: [1, 2, 4, 10, 20] # 50 to 1,000 firms
  without: [null, E1]

scenarios:
  plain: {}
  branches: {model.branches: 10, model.correlation: 0.5}
  jumps: {model.jump_intensity: 0.01}
