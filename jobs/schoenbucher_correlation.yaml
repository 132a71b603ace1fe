description: 100 names with a pd of 5% over the asset correlation, exactly and in the limit.

defaults:
  - model: gaussian_copula
  - method: [exact, limit]

model:
  size: 100
  pd: 0.05
  correlation: [0, 0.01, 0.1, 0.2, 0.3, 0.4, 0.5]

levels: [0.99, 0.999]
