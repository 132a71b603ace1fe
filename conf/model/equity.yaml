# Stocks that each drop at every default in an outside group.
name: equity

# The number of stocks J.
stocks: 150
# The loss itself (full), its linearisation, or its limit for many stocks (large).
form: large
# In years; a trading day is 1/252.
horizon: 1.0
# The yearly drift μ of a stock between defaults.
drift: 0.15
# The yearly volatility σ of a stock.
volatility: 0.2
# A stock's correlation β with the common factor.
loading: 0.25
# A log price drops by 1/η at a default, on average; inf is Black-Scholes.
eta: calibrate
# The horizon in years at which η is calibrated.
target_horizon: 1.0
# The expected price at target_horizon that η is calibrated to, as a share of the Black-Scholes mean. Unless
# given, it is today's price.
target_share: null
# The model of the outside defaults.
credit: gaussian_copula
# At how many prices to report one stock's price_density.
density_points: 0
# The highest of those prices, as a multiple of today's.
density_max: 3.0
# Report linear_price and linear_gap: what linearising does to the expected price.
compare_linear: false
# A table of stocks, each with its own volatility, drift, loading and weight.
portfolio: null
# The portfolio's headers, by our names.
columns: {}
# How to read the portfolio.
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
