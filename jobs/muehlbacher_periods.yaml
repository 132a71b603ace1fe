description: The S&P 500's parameters for a month, a year, a calm and a crisis, at three sizes.

defaults:
  - model: ensemble
  - method: exact

model:
  size: [10, 100, inf]

# A monthly drift is multiplied by 12, and a monthly volatility by √12.
scenarios:
  year: {}
  month:
    model: {horizon: 1/12, drift: 0.156, volatility: 0.3464, correlation: 0.26, fluctuation: 4.2}
  calm:
    model: {horizon: 1/12, drift: 0.18, volatility: 0.3464, correlation: 0.3, fluctuation: 5}
  crisis:
    model: {horizon: 1/12, drift: 0.12, volatility: 0.4157, correlation: 0.46, fluctuation: 5}
