description: 300 particles that annihilate in three ways, by the master equation and by WKB.

defaults:
  - model: reactions
  - method: [exact, saddlepoint]

scenarios:
  binary: {model.horizon: 0.5}
  binary_later: {model.horizon: 1}
  with_single: {model.horizon: 2, model.single_rate: 0.05}
  with_triple: {model.horizon: 1, model.single_rate: 0.01, model.triple_rate: 1e-6}
