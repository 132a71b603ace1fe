description: How much drift makes up for volatility? Drift × volatility for 1,000 firms.

defaults:
  - model: jump_diffusion
  - method: exact

model:
  drift: linspace(-0.05, 0.15, 11)
  volatility: linspace(0.1, 0.4, 13)
