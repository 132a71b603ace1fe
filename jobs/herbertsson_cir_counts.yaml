description: The defaults among 125 names with a CIR intensity, over 1 to 24 months.

defaults:
  - model: cir_intensity
  - method: exact

model:
  horizon: [1/12, 3/12, 6/12, 1, 18/12, 2] # years

levels: [0.999, 0.999999999]
