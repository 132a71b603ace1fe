description: Random correlations (N = K) against none, exactly and by two approximations.

defaults:
  - model: ensemble
  - method: exact

model:
  drift: 0.05
  volatility: 0.15
  correlation: 0
  size: [10, 50, 100]
  fluctuation: ${model.size}

scenarios:
  exact: {}
  simple: {method: normal}
  improved: {method: normal_by_count}
  uncorrelated: {model.fluctuation: inf}
