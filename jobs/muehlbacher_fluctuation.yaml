description: 100 firms with a mean correlation of 0.3, over the fluctuation N.

defaults:
  - model: ensemble
  - method: exact

model:
  correlation: 0.3
  fluctuation: [3, 6, 12, 30, inf]
