format: 1
notebook: foraminiferal
parameters:
  swap_row_24: no
grid:
  detection_limit: [1e-3, 0.01]
