description: The defaults among 125 names in a Gaussian copula, over 1 to 24 months.

defaults:
  - model: gaussian_copula
  - method: exact

model:
  horizon: [1/12, 6/12, 1, 18/12, 2] # years
