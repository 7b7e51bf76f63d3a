# Brandt and He's (2002) study: one and two CIR factors, two error models, QML against SML.
# Their quotes of 1987-99 are not public, so this takes FRED's 3m and 6m LIBOR (USD3MTD156N,
# USD6MTD156N) and swap rates (DSWP1 to DSWP10), before the crisis and in full.
#
#   atsm init study --params studies/brandt_he.yaml
#   cp FOLDER_OF_FRED_FILES/*.txt study/data
#   atsm run -C study
version: 1

datasets:
  usd-2000-07: &quotes
    files: data/*.txt
    sample: wednesday
    start: 2000-07
    end: 2007-06
    maturities: [3m, 6m, 1y, 2y, 3y, 4y, 5y, 6y, 7y, 8y, 9y, 10y]
  usd-2000-16:
    <<: *quotes
    end: 2016-10

estimate:
  grids:
    qml:
      models: [cir1, cir2]
      errors: [common, log-quadratic]
    sml:
      models: [cir1, cir2]
      estimators: [sml]
      errors: [common, log-quadratic]
      options: {sml: {draws: 500}}
      backtest: false

# Their Tables 4 and 6 are results/forecasts/*/in_sample.csv.
forecast:
  horizons: [1, 4, 12]

tracking:
  experiment: brandt-he
