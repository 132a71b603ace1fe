description: The joint loss of two disjoint books, of equal sizes and with ten firms against more.

defaults:
  - model: ensemble
  - model/creditors: pair
  - method: exact

model:
  creditors:
    bins: 30

scenarios:
  5_and_5: {model.size: 10}
  10_and_10: {model.size: 20}
  50_and_50: {model.size: 100}
  10_and_20: {model.size: 30, model.creditors.first_only: 1/3}
  10_and_100: {model.size: 110, model.creditors.first_only: 1/11}
  10_and_inf: {model.size: 20, model.creditors.infinite: second}

levels: [0.99, 0.999, 0.9999]
