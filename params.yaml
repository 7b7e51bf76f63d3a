# yaml-language-server: $schema=params.schema.json
# What the pipeline works on. After an edit, `atsm run` redoes only what the edit touches.
version: 1

datasets:
  # Real US zero yields, monthly. It needs the sample extra, and is left out without it.
  mcculloch-kwon:
    builtin: mcculloch-kwon
    start: 1964-04
    maturities: [3m, 6m, 1y, 3y, 5y, 10y]

  # SIMULATED LIBOR and swap quotes, weekly, which are bootstrapped to zero yields.
  simulated-swaps:
    builtin: simulated-quotes
    seed: 0

  # Your own files. Any option of `atsm ingest` may follow, with _ in place of -.
  # my-curve:
  #   files: data/*.csv
  #   sample: wednesday
  #   maturities: [3m, 6m, 1y, 2y, 5y, 10y]

  # A public source, downloaded again by each `atsm run`.
  # treasury:
  #   download: {preset: us-treasury, start: 2015}
  #   sample: wednesday
  #   stale_after_days: 14

  # For term premia; `atsm init DIR --template us-premia` has all this ready to run.
  # fed:
  #   download: fed-zero
  #   maturities: [3m, 6m, 1y, 2y, 3y, 5y, 7y, 10y]
  #   sample: month-end                # estimate on month ends,
  #   apply_to: all                    # and publish every day
  #   surveys: {download: spf}         # or files; Kalman fits take them, unless a grid has `surveys: false`
  #   short_rate: {files: funds.csv}   # for the model acm

estimate:
  seed: 0
  # A grid is every combination of its lists, on all datasets unless it names some.
  # A model is a name from `atsm models`, or a YAML file such as models/mine.yaml.
  grids:
    models:
      models: [vasicek1, vasicek2, vasicek3, cir1, cir2, cir3, a0_3-essential]
      estimators: [kalman]
      errors: [common]
    lower-bound:
      models: [shadow-vasicek3]
      fixed: {lower_bound: 0}   # where yields come near their bound, delete this line to estimate it
      backtest: false
      # options: {kalman: {bounds: data/bounds.csv}}
    estimators:
      models: [cir1]
      estimators: [kalman, inversion, inversion-qml, sml, continuous, continuous-ito]
      errors: [common]
      backtest: false
      premia: false
      # options: {sml: {draws: 500}, inversion: {exact: [1y]}}
      # fixed: {lambda_1: 0}

# Backtests cover about the last quarter of each dataset, or start at its `forecast_from`. Lengths count dates.
forecast:
  horizons: [1, 6, 12]
  benchmarks: [random-walk, diebold-li]
  # refit_every: 12
  # window: 120
  # blend: [vasicek3]   # the members of the headline forecast; by default all models, and false for none

# What goes to results/tables, for each fit whose grid does not have `premia: false`.
premia:
  # maturities: [2y, 5y, 10y, 5y5y]
  # horizons: [1y, 2y, 5y, 10y]   # of the expected short rate
  # first_dates: [1975, 1982]     # estimate each fit from these too, to see how far its premium moves

# What is flagged when the data changes.
watch:
  parameter_move: 2     # standard errors
  error_ratio: 3        # pricing errors, over their previous RMSE
  revision_bp: 0.5      # a past yield's change, in basis points

compute:
  workers: null         # processes; by default one for each core
  dask: null            # or a Dask scheduler's address, such as tcp://127.0.0.1:8786

tracking:
  experiment: atsm      # in .atsm/mlflow, or at MLFLOW_TRACKING_URI; a hosted one needs a path

# For `atsm serve`.
schedule:
  cron: "0 6 * * 4"     # Thursdays at 06:00
  timezone: UTC
  commit: false         # commit dvc.lock after each run
  push: false           # push to the DVC remote after each run
