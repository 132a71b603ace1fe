# Firms whose asset values diffuse and jump, in a steady market unless `fluctuation` is given.
name: jump_diffusion

# The number of equal firms K, where there is no book.
size: 1000
# The maturity T of the debt, in years.
horizon: 1.0
# The yearly drift μ of the assets between jumps.
drift: 0.05
# The yearly volatility σ of the assets.
volatility: 0.15
# The face value of the debt over today's asset value.
leverage: 0.75
# The mean asset correlation c within a branch.
correlation: 0.3
# N: the smaller, the more the covariances fluctuate; inf is a steady market.
fluctuation: .inf
# The number of independent branches or markets.
branches: 1
# The share of firms in a branch; the rest have c = 0.
branch_share: 1.0
# One branch's own correlation, as in branch_correlation.2=0.5.
branch_correlation: {}
# The number of jumps λ that a firm expects a year.
jump_intensity: 0.01
# The mean of a jump Λ; -0.4 is a fall of 40%.
jump_mean: -0.4
# The standard deviation of Λ; 1 + Λ is lognormal.
jump_std: 0.3
# Whether a jump takes V to V·(1 + Λ), or to V·exp(Λ).
jump_effect: proportional
# Whether jumps are each firm's own, or partly hit a whole branch.
jump_coupling: independent
# Who holds the debt.
creditors: single
# A book of firms: CSV, Excel, Parquet or a DataFrame.
portfolio: null
# Draw so many of the book's firms at random; with its own creditors, for each.
drawn: null
# The number of that draw. Sweep it for several portfolios.
draw: 0
# How many alike firms each firm of the book stands for.
repeat: 1
# The name of a firm of which the book holds one fewer.
without: null
# The book's header for a column, as in columns.branch=Business.
columns: {}
# How to read the files, where they do not tell.
read:
  # The decimal mark.
  decimal: null
  # What parts the cells of a text file.
  delimiter: null
  # The encoding of a text file, such as cp1250.
  encoding: null
  # The name of a workbook's sheet.
  sheet: null
  # The row that holds the headers, counted from 1.
  header_row: null
  # The columns whose bare numbers are percentages: pd+lgd.
  percent: null
  # The columns whose bare numbers are fractions: pd+lgd.
  fraction: null
  # How 01/02/2024 reads.
  date_order: null
  # The day from which maturity dates count: 2024-12-31.
  as_of: null
  # Count loans that are past their maturity as due today.
  overdue: false
  # Keep only these rows: HEADER:VALUE|VALUE;HEADER:VALUE.
  keep: null
  # Leave out these rows: HEADER:VALUE|VALUE;HEADER:VALUE.
  skip: null
# A file of the mean correlations between all firms, in place of branches.
correlation_matrix: null
# Replace a matrix that is no correlation matrix by the nearest.
repair: false
