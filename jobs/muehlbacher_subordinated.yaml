description: A senior and a junior creditor, who hold 37 and 38 of each firm's debt of 75.

defaults:
  - model: ensemble
  - model/creditors: subordinated
  - method: exact

model:
  size: [10, 200, inf]
  creditors:
    senior_share: 37/75
    bins: 30

levels: [0.99, 0.999, 0.9999]
