description: The loss correlation of a book of ten firms with the rest of the market.

defaults:
  - model: ensemble
  - model/creditors: pair
  - method: exact

model:
  correlation: [0, 0.2, 0.4, 0.6, 0.8]
  creditors:
    bins: 2

scenarios:
  10_and_20: {model.size: 30, model.creditors.first_only: 1/3}
  10_and_90: {model.size: 100, model.creditors.first_only: 0.1}
  10_and_inf: {model.size: 20, model.creditors.infinite: second}

levels: [0.9] # the tail is not needed here, and takes time
