description: How much does a second market diversify? One market against two, over the number of firms.

defaults:
  - model: ensemble
  - method: exact

model:
  branches: [1, 2]
  size: [10, 50, 100, 500]
  fluctuation: [6, inf]
