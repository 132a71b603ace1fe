description: How far does diversification go when correlations fluctuate? Fluctuation N × number of firms.

defaults:
  - model: ensemble
  - method: exact

model:
  fluctuation: [2, 3, 4, 6, 10, 20, 50, inf]
  size: [10, 20, 50, 100, 200, 500, 1000, inf]
