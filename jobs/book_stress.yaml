description: A made-up book of 300 loans under stress. Asset correlation × a multiplier on every pd.

defaults:
  - model: gaussian_copula
  - method: exact

model:
  portfolio: example_book.csv
  correlation: [0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4]
  stress:
    pd_multiplier: [1, 1.5, 2, 3]
