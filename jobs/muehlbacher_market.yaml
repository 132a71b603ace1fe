description: Two disjoint books of 14 or 50 firms, drawn at random from a made-up market.

defaults:
  - model: ensemble
  - model/creditors: pair
  - method: exact

model:
  portfolio: example_market.csv
  fluctuation: inf
  leverage: 0.75
  drawn: [28, 100]
  draw: range(1, 7)
  creditors:
    bins: 20
