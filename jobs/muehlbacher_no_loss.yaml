description: The probability of any loss. Number of firms × drift.

defaults:
  - model: ensemble
  - method: exact

model:
  size: [1, 2, 5, 10, 20, 50, 100, 200]
  drift: [0, 0.17, 0.3]
