description: How far too low is VaR if correlations are taken as steady? Fluctuation N, up to inf, × correlation.

defaults:
  - model: ensemble
  - method: exact

model:
  fluctuation: [2, 3, 4, 5, 6, 8, 10, 15, 20, 50, inf]
  correlation: [0, 0.1, 0.28, 0.5]

levels: [0.99, 0.995, 0.999]
