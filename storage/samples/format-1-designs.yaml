description: A frozen sample of store format 1, with zipped and sampled keys and one that is solved for.

model:
  size: 5
  lgd: [0.5, 1]
  stress:
    lgd_shift: [0, 0]
  correlation: uniform(0.1, 0.3)
  pd: solve(0.01, 0.1)

zip: [model.lgd, model.stress.lgd_shift]
samples: 2
target: {measure: expected_loss, equals: 0.08}
levels: [0.99]
