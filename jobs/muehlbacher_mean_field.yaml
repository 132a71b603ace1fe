description: The share of 300 particles that is gone over time, exactly and in the mean field.

defaults:
  - model: reactions
  - method: [exact, limit]

model:
  single_rate: 0.01
  triple_rate: 1e-6
  horizon: [0.05, 0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 5]
