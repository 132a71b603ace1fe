description: The frozen sample of store format 1.

defaults:
  - model: gaussian_copula

model:
  size: [20, inf]
  correlation: [0, 0.3]
  lgd: 0.5

scenarios:
  calm: {model.pd: 0.02}
  crisis: {model.pd: 0.1}
  unfinished: {method: monte_carlo, method.scenarios: 1000000000}

levels: [0.99, 0.999]
thresholds: [0.06]
tranches: [[0, 0.03]]

limits:
  appetite: {measure: value_at_risk, level: 0.99, at_most: 0.255}

cell_time_limit: 3s
