description: VaR of 150 stocks over 1 to 20 trading days, at two default correlations and in Black-Scholes.

defaults:
  - model: equity
  - model/credit: gaussian_copula
  - method: exact

model:
  form: large
  credit:
    correlation: [0.3, 0.6]
  eta: [calibrate, inf] # inf is Black-Scholes
  horizon: range(1/252, 21/252, 1/252) # years
