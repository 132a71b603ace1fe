description: A frozen sample of store format 1, with a book and creditors, grown by one horizon.

defaults:
  - model: ensemble

model/creditors: [single, subordinated]
model:
  portfolio: format-1-creditors.csv
  horizon: [1, 2]
  fluctuation: inf
  creditors: {bins: 2}

levels: [0.99]
