# yaml-language-server: $schema=params.schema.json
# US term premia, and a forecast of the curve, from the Federal Reserve's zero yields.
# `atsm run` downloads the data and writes results/tables. `atsm serve` does so on the schedule below.
version: 1

datasets:
  us:
    download: {preset: fed-zero}
    start: 1985
    maturities: [3m, 6m, 1y, 2y, 3y, 5y, 7y, 10y]
    sample: month-end     # estimate on month ends,
    apply_to: all         # and publish every day
    forecast_from: 2001   # the backtest's first target
    # The Survey of Professional Forecasters anchors the expected short rates, and so the premium.
    surveys:
      download: {preset: spf}
      # errors: {tbill4: 0.005, tbill6: 0.005, bill10: 0.0075}

  # The same curve as the New York Fed reads it: from 1961, at every month's maturity.
  us-acm:
    download: {preset: fed-zero}
    maturities: 1m..120m
    sample: month-end
    apply_to: all
    # Before 1982, a line in the federal funds rate takes the place of the one-month yield.
    short_rate:
      download: {preset: fred, series: [FEDFUNDS]}

estimate:
  seed: 0
  # The best fit of a dataset's first grid is its champion, whose premium a run prints.
  grids:
    anchored:
      datasets: [us]
      models: [afns-correlated, a0_3-essential]
      surveys: true       # [true, false] fits each both ways
      backtest: false
    # Surveys make forecasts worse, so the blend's member goes without.
    forecasting:
      datasets: [us]
      models: [afns-random-level]
      surveys: false
      premia: false
    new-york-fed:
      datasets: [us-acm]
      models: [acm]
      backtest: false
      # options: {regression: {factors: 5, splice: 1982-01}}

premia:
  maturities: [2y, 5y, 10y, 5y5y]
  horizons: [1y, 2y, 5y, 10y]   # of the expected short rate
  first_dates: [1990, 2000]     # each fit is estimated from these too, to show how far its premium moves

forecast:
  horizons: [3, 6, 12]          # months
  benchmarks: [random-walk]
  blend: [afns-random-level]

tracking:
  experiment: atsm

# For `atsm serve`. Models are estimated again only when a month ends, or on a new survey or a revision.
schedule:
  cron: "0 6 * * 3"     # Wednesdays at 06:00
  timezone: America/New_York
  commit: false         # commit dvc.lock after each run
  push: false           # push to the DVC remote after each run
