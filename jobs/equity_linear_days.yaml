description: VaR of 70 stocks, linearised, over 1 to 20 trading days, beside Black-Scholes.

defaults:
  - model: equity
  - model/credit: gaussian_copula
  - method: exact

model:
  stocks: 70
  form: linear
  eta: [calibrate, inf] # inf is Black-Scholes
  horizon: range(1/252, 21/252, 1/252) # years
