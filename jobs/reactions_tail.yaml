description: How good is WKB in the far tail of an annihilation? Method × single rate × time, for 300 particles.

defaults:
  - model: reactions
  - method: [exact, saddlepoint] # the master equation, and WKB

model:
  size: 300
  binary_rate: 0.01
  single_rate: [0, 0.01, 0.05]
  horizon: [0.5, 1, 2]

thresholds: [0.875, 0.915, 0.955] # fewer than 38, 26 and 14 particles left
