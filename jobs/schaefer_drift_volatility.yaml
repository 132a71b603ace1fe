description: Independent firms without jumps. Drift × volatility × number of firms.

defaults:
  - model: jump_diffusion
  - method: exact

model:
  correlation: 0
  jump_intensity: 0
  drift: linspace(0.05, 0.15, 5)
  volatility: linspace(0.15, 0.35, 5)
  size: [1, 10, 100, 1000]
