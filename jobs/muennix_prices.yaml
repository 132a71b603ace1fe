description: Two asset values whose correlation fluctuates around 0, at N = 2 and N = 100.

defaults:
  - model: ensemble
  - model/creditors: pair
  - method: exact

model:
  drift: 0.05
  volatility: 0.15
  correlation: 0
  size: 2
  leverage: 2 # so that each firm loses 1 − V/200, and its loss tells its asset value V
  fluctuation: [2, 100]
  creditors:
    bins: 40
