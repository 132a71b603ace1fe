description: 100 independent names, with default probabilities from 1% to 10%.

defaults:
  - model: gaussian_copula
  - method: exact

model:
  size: 100
  correlation: 0
  pd: linspace(0.01, 0.1, 10)

levels: [0.99, 0.999, 0.9999]
