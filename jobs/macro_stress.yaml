description: The example book along three made-up macro paths, quarter by quarter. Horizon × severity × scenario.

defaults:
  - model: multi_period

model:
  portfolio: example_book.csv
  run_off: true
  lgd_std: 0.15
  correlation: 0.12
  persistence: 0.5
  horizon: range(0.25, 2.5, 0.25)
  severity: [0.5, 1, 1.5]

  history: example_history.csv
  path: example_scenarios.csv
  baseline_scenario: baseline
  link:
    intercept: 0.5
    explained: 0.55
    terms:
      level: {column: Unemployment, coefficient: -0.08}
      rise: {column: Unemployment, change: 4, coefficient: -0.5}
  sectors:
    Property:
      link:
        intercept: -0.2
        explained: 0.6
        terms:
          prices: {column: House prices, growth: 4, coefficient: 12}

scenarios:
  baseline: {model.path_scenario: baseline}
  adverse: {model.path_scenario: adverse}
  severe: {model.path_scenario: severe}
