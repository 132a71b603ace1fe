description: The loss correlation of two disjoint books of equal size. Asset correlation × market size.

defaults:
  - model: ensemble
  - model/creditors: pair
  - method: exact

model:
  correlation: [0, 0.2, 0.4, 0.6, 0.8]
  size: [2, 10, 30, 100, 500]
  creditors:
    bins: 2

levels: [0.9] # the tail is not needed here, and takes time
