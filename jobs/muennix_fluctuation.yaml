description: Ten firms whose correlations fluctuate around 0, from N = K to N = 30 K.

defaults:
  - model: ensemble
  - method: exact

model:
  drift: 0.05
  volatility: 0.15
  correlation: 0
  size: 10
  fluctuation: [10, 20, 100, 300]
