description: A night's stress test of the example book, with a limit. Scenario × correlation × pd and LGD levers.

defaults:
  - model: gaussian_copula
  - method: exact

model:
  portfolio: example_book.csv
  correlation: [0.1, 0.2, 0.3]
  stress:
    pd_multiplier: [1, 2, 3]
    lgd_shift: [0, 0.1]

scenarios:
  calm: {}
  energy_shock:
    model.sectors.Energy: {pd_multiplier: 4, lgd_shift: 0.1}
  property_crash:
    model.sectors.Property: {pd_multiplier: 3, lgd_shift: 0.2}
  crisis:
    model.stress.correlation_shift: 0.15
    model.sectors.Energy: {pd_multiplier: 2}
    model.sectors.Property: {pd_multiplier: 3, lgd_shift: 0.2}

limits:
  appetite: # the book as it stands
    measure: expected_shortfall
    level: 0.999
    scenario: calm
    pd_multiplier: 1
    lgd_shift: 0
    at_most: 0.12
  survival: # every cell
    measure: value_at_risk
    level: 0.999
    at_most: 0.3

time_budget: 8h
cell_time_limit: 10m
