description: At what maturity is debt riskiest? Horizon × number of independent firms, without jumps.

defaults:
  - model: jump_diffusion
  - method: exact

model:
  correlation: 0
  jump_intensity: 0
  horizon: [0.5, 1, 2, 3, 5, 7.5, 10, 12.5, 15, 17.5, 20, 25, 30]
  size: [10, 100, 1000]
