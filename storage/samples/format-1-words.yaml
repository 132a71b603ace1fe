description: A frozen sample of store format 1, with an axis of words and numbers.

defaults:
  - model: equity

model:
  eta: [calibrate, 5]

levels: [0.99]
