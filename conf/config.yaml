# What a job gets unless it, or an override, says otherwise. Each group's folder holds its choices' defaults.
# Change them here, or in a copy that --config-dir names. Relative paths start from the file that gives them.
defaults:
  - model: gaussian_copula
  - method: auto
  - cluster: local
  - store: zarr
  - _self_

# Further outputs of each cell, by name. `contributions: [sector, country]` splits the risk by those columns.
analyses: []
# The confidence levels of VaR, shortfall and economic capital.
levels: [0.95, 0.99, 0.999]
# Losses whose exceedance probability is wanted, as shares of the exposure.
thresholds: []
# Pairs of attachment and detachment, as in [[0, 0.03], [0.03, 0.06]].
tranches: []
# The seed of every simulation, and of sampled parameters.
seed: 0
# Keys that move together along one axis, as in [model.pd, model.correlation].
zip: []
# How many points are drawn, where parameters follow laws such as uniform(0.01, 0.03).
samples: 256

# Stop the run after this long: seconds, or a time such as 90m. The next run resumes it.
time_budget: null
# Fail a cell that takes longer.
cell_time_limit: null
# Stop at the first cell that fails.
fail_fast: false
