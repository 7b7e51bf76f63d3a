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

estimate:
  seed: 0
  # A grid is every combination of its lists, on all datasets unless it names some.
  # A model is a name from `atsm models`, or a YAML file such as models/mine.yaml.
  grids:
    models:
      models: [vasicek1, vasicek2, vasicek3, cir1, cir2, cir3, a0_3-essential]
      estimators: [kalman]
      errors: [common]
    estimators:
      models: [cir1]
      estimators: [kalman, inversion, inversion-qml, sml, continuous, continuous-ito]
      errors: [common]
      backtest: false
      # options: {sml: {draws: 500}, inversion: {exact: [1y]}}
      # fixed: {lambda_1: 0}

# Backtests cover the last quarter of each dataset, or start at its `forecast_from`. Lengths count dates.
forecast:
  horizons: [1, 6, 12]
  benchmarks: [random-walk, diebold-li]
  # refit_every: 12
  # window: 120

# What is flagged when the data changes.
watch:
  parameter_move: 2     # standard errors
  error_ratio: 3        # pricing errors, over their previous RMSE
  revision_bp: 0.5      # a past yield's change, in basis points

compute:
  workers: null         # processes; by default one for each core
  dask: null            # or a Dask scheduler's address, such as tcp://127.0.0.1:8786

tracking:
  experiment: atsm      # in .atsm/mlflow, or at MLFLOW_TRACKING_URI

# For `atsm serve`.
schedule:
  cron: "0 6 * * 4"     # Thursdays at 06:00
  timezone: UTC
  commit: false         # commit dvc.lock after each run
  push: false           # push to the DVC remote after each run
