description: A made-up loan tape under stress. The pds in Poland × the value of collateral in property.

defaults:
  - model: gaussian_copula

model:
  portfolio: example_tape.csv
  fx: example_fx.csv
  read:
    skip: status:Paid off
  columns:
    group: parent
    collateral: collateral
  correlation: irb
  irb: true
  where:
    country:
      PL:
        pd_multiplier: [1, 2, 3, 5]
    sector:
      Property:
        collateral_change: [0, -0.15, -0.3, -0.5]

levels: [0.99, 0.999]
