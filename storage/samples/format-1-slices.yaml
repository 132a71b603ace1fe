description: Contributions that were added to a store by a run that stopped after its first cell.

defaults:
  - model: gaussian_copula
  - method: exact

model:
  portfolio: format-1-slices.csv
  correlation: [0.1, 0.3]

levels: [0.99]
contributions: [sector, country]

limits:
  poland: {measure: expected_loss_contribution, slice: country/PL, currency: true, at_most: 100}
  expected_loss: {at_most: 0.02}
