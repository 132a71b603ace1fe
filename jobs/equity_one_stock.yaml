description: VaR of one stock that drops at the defaults of a CIR intensity, over 1 to 24 months, beside Black-Scholes.

defaults:
  - model: equity
  - model/credit: cir_intensity
  - method: exact

model:
  stocks: 1
  form: full
  eta: [calibrate, inf] # inf is Black-Scholes
  horizon: range(1/12, 25/12, 1/12) # years
  density_points: 150
