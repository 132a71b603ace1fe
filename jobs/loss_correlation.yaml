description: How alike are the losses of two creditors with no firm in common? Asset correlation × number of firms.

defaults:
  - model: ensemble
  - model/creditors: pair
  - method: exact

model:
  correlation: [0, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9]
  size: [10, 20, 50, 100, 200]
