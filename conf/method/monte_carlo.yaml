# Simulation, stratified and shifted toward the tail, with a standard error on every measure.
name: monte_carlo

# The number of scenarios, unless there is a target error.
scenarios: 200000
# Whether half of the scenarios are shifted toward the levels.
importance_sampling: true
# Whether the state of the economy is stratified.
stratification: true
# Run until every shortfall's standard error is this share of it; 0.01 is 1%.
target_error: null
# The most scenarios that a target error may take.
max_scenarios: 20000000
