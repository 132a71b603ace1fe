description: VaR of 150 stocks that drop at outside defaults, over 1 to 24 months, beside Black-Scholes.

defaults:
  - model: equity
  - model/credit: gaussian_copula
  - method: saddlepoint

model:
  stocks: 150
  form: large
  credit:
    size: 125
  eta: [calibrate, inf] # inf is Black-Scholes
  horizon: range(1/12, 25/12, 1/12) # years

levels: [0.95, 0.99, 0.999]
