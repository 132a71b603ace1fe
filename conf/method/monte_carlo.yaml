# Parameters and defaults: gridrisk solve method=monte_carlo --describe
name: monte_carlo
