description: How wrong are the linear and the large form against the full loss? Form × stocks × horizon.

defaults:
  - model: equity
  - model/credit: gaussian_copula
  - method: auto # simulates the full form, and solves the others exactly

model:
  form: [full, linear, large]
  stocks: [5, 20, 150]
  horizon: [1/252, 10/252, 1/4, 1] # years
