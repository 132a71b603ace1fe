description: The defaults among 125 names in a Gaussian copula, over 1 to 20 trading days.

defaults:
  - model: gaussian_copula
  - method: exact

model:
  correlation: [0.3, 0.6]
  horizon: [1/252, 5/252, 10/252, 15/252, 20/252] # years
