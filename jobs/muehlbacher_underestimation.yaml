description: VaR of 30 unequal firms of a made-up market, over the fluctuation N.

defaults:
  - model: ensemble
  - method: limit

model:
  portfolio: example_market.csv
  drawn: 30
  leverage: 0.75
  fluctuation: [4, 6, 8, 12, 20, 40, inf]

levels: [0.99, 0.995, 0.999]
