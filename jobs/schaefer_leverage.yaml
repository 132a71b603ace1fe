description: Face values spread evenly over a window of 0, 10 or 20 around 75.

defaults:
  - model: jump_diffusion
  - method: exact

model:
  correlation: 0
  jump_intensity: 0
  portfolio: spread_face_values.csv
  columns:
    face_value: [window_0, window_10, window_20]
  repeat: [1, 10, 100] # 10, 100 and 1,000 firms
