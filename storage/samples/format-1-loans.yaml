description: A book whose further columns played no part when this store was written.

defaults:
  - model: gaussian_copula
  - method: exact

model:
  portfolio: format-1-loans.csv
  correlation: [0.1, 0.3]
  stress:
    lgd_shift: 0.05
  sectors:
    Energy:
      pd_multiplier: 2

levels: [0.99]
