description: Two disjoint books of 50 firms whose volatilities are drawn from a uniform law.

defaults:
  - model: ensemble
  - model/creditors: pair
  - method: exact

model:
  portfolio: example_market.csv
  columns: {volatility: uniform_volatility, drift: none, correlation: none}
  drift: -0.756
  correlation: 0.3
  fluctuation: inf
  leverage: 0.75
  drawn: 100
  draw: range(1, 5)
  creditors:
    bins: 20
