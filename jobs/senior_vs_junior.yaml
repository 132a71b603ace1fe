description: How much does a junior creditor shield the senior one? Senior share of the debt × fluctuation.

defaults:
  - model: ensemble
  - model/creditors: subordinated
  - method: exact

model:
  fluctuation: [6, inf]
  creditors:
    senior_share: [0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]
