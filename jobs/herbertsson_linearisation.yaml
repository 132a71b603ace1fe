description: A stock's expected price and its linearisation, over the number of outside names.

defaults:
  - model: equity
  - model/credit: gaussian_copula
  - method: exact

model:
  stocks: 1
  form: full
  eta: 21.98
  compare_linear: true
  credit:
    size: range(5, 145, 10)
  horizon: [5/252, 10/252, 20/252, 1] # years
