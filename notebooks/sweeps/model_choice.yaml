# Does the conclusion survive another model or formula? Set `file` to try your own data.
format: 1
notebook: your_data
parameters:
  file: arctic_lake
grid:
  model: [dirichlet, wedderburn, logratio]
  formula:
    - "sand + silt + clay ~ depth"
    - "sand + silt + clay ~ log(depth)"
