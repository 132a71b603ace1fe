description: The probability that two names both default. Second name's pd × correlation.

defaults:
  - model: gaussian_copula
  - method: exact

model:
  portfolio: two_names.csv
  lgd: 1
  columns:
    pd: [safer, riskier]
  correlation: [0.48, 0.65]

thresholds: [0.75] # both default
