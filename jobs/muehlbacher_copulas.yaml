description: The loss copula of two disjoint books of 50 equal firms, in five markets.

defaults:
  - model: ensemble
  - model/creditors: pair
  - method: exact

# A daily drift is multiplied by 252, and a daily volatility by √252.
model:
  correlation: 0.3
  fluctuation: inf
  volatility: 0.31749
  drift: 0.252
  creditors:
    bins: 20

scenarios:
  independent:
    model: {correlation: 0, volatility: 0.47624}
  fluctuating:
    model: {correlation: 0, volatility: 0.47624, fluctuation: 5}
  rising: {}
  level: {model.drift: 0.0756}
  falling: {model.drift: -0.756}
