# In each period a name defaults as in the Gaussian copula, under a factor that follows a macro path.
name: multi_period

# How many periods make a year. By default the path's dates tell, or else it is 4.
periods_per_year: null
# A table with a row for each period, of macro variables or of a column factor.
path: null
# The path's scenario, if its file holds several.
path_scenario: null
# The same variables' rows before the path, for lags.
history: null
# The name of the history's rows, in its own file or else in the path's.
history_scenario: null
# The path that a severity of 0 stands for.
baseline: null
# The name of the baseline's rows, in its own file or else in the path's.
baseline_scenario: null
# The weight of the path; the baseline has the rest of 1.
severity: 1.0
# How the macro variables move the factor.
link:
  # The factor's mean where every term is 0.
  intercept: 0.0
  # The terms by any name, each with a column and a coefficient.
  terms: {}
  # The share of the factor's variance that the macro variables explain.
  explained: 0.0
# The number of equal names, where there is no book.
size: 125
# The horizon in years.
horizon: 1.0
# The share of exposure lost at default.
lgd: 1.0
# A book of loans: CSV, Excel, Parquet or a DataFrame.
portfolio: null
# The book's header for a column, as in columns.sector=Business.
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
# A file of currency,rate. Amounts are multiplied by it.
fx: null
# The share of an undrawn amount that counts as exposure.
ccf: 0.4
# Add the output risk_weighted_assets, by Basel's IRB formulas.
irb: false
# A file of one-year rating transitions, or example for made-up ones.
transitions: null
# Stress levers for the whole book.
stress:
  # How many rows of the table of ratings each name moves down.
  notches: 0
  # Multiplies the one-year pd, up to 1.
  pd_multiplier: 1.0
  # Is added to the LGD, which stays between 0 and 1.
  lgd_shift: 0.0
  # Replaces the conversion factor; 1 draws every line.
  ccf: null
  # Multiplies the exposure.
  exposure_multiplier: 1.0
  # Changes the collateral's value: -0.3 is a 30% fall.
  collateral_change: 0.0
  # Replaces the names' asset correlation.
  correlation: null
  # Is added to the asset correlation, which stays between 0 and 1.
  correlation_shift: 0.0
  # Pins the names' factor: 0.99 is the worst state of a hundred, 0.5 the median.
  factor_quantile: null
  # Limits this stress to one sector.
  sector: null
# Levers or a link for one sector, under sectors.NAME.
sectors: {}
# The same for one label, as in where.country.PL.pd_multiplier=2.
where: {}
# The probability of default within one year.
pd: 0.0329
# A file with the one-year pd of each rating.
rating_pd: null
# Let each loan be at risk until its maturity only.
run_off: false
# The standard deviation of a beta-distributed LGD.
lgd_std: 0.0
# The asset correlation ρ; or basel for the corporate IRB function of pd, or irb for that of each row's asset
# class.
correlation: 0.3
# The correlation of the factor's residual a year apart.
persistence: 0.6
# Move ratings year by year, by the shifted transitions.
migrate: false
