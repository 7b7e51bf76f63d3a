# The papers' Monte Carlo designs, as keywords of atsm.monte_carlo. In each section, `all` is shared.

# Their Vasicek lambda has the opposite sign. Each path starts at theta.
duan-simonato:
  all: {replications: 500, maturities: "3m,6m,1y,5y", errors: per-maturity}
  3A-150:
    model: vasicek1
    params: &3a {kappa_1: 0.1, theta_1: 0.06, sigma_1: 0.02, lambda_1: -0.3, h: 0.001}
    state: 0.06
    dates: 150
    seed: 1
  3A-400: {model: vasicek1, params: *3a, state: 0.06, dates: 400, seed: 2}
  3B-fast:
    model: vasicek1
    params: {kappa_1: 0.5, theta_1: 0.1, sigma_1: 0.05, lambda_1: -1.0, h: 0.001}
    state: 0.1
    dates: 400
    seed: 3
  3B-slow:
    model: vasicek1
    params: {kappa_1: 0.01, theta_1: 0.1, sigma_1: 0.05, lambda_1: -1.0, h: 0.001}
    state: 0.1
    dates: 400
    seed: 4
  4A-150:
    model: cir1
    params: &4a {kappa_1: 0.2, theta_1: 0.06, sigma_1: 0.07, lambda_1: -0.1, h: 0.001}
    state: 0.06
    dates: 150
    seed: 5
  4A-400: {model: cir1, params: *4a, state: 0.06, dates: 400, seed: 6}
  4B-fast:
    model: cir1
    params: {kappa_1: 0.5, theta_1: 0.1, sigma_1: 0.05, lambda_1: -1.0, h: 0.001}
    state: 0.1
    dates: 400
    seed: 7
  4B-slow:
    model: cir1
    params: {kappa_1: 0.01, theta_1: 0.1, sigma_1: 0.05, lambda_1: -1.0, h: 0.001}
    state: 0.1
    dates: 400
    seed: 8

# He gives neither the first state, nor the maturities of Tables 2 and 3 beyond their number and range.
bolder:
  all: {replications: 250, dates: 120, inference: false}
  1-vasicek:
    model: vasicek1
    params: {kappa_1: 0.06, theta_1: 0.05, sigma_1: 0.02, lambda_1: -0.2, h: 0.001}
    state: 0.05
    maturities: &four 1m,3m,6m,10y
    seed: 1
  1-cir:
    model: cir1
    params: {kappa_1: 0.1, theta_1: 0.05, sigma_1: 0.075, lambda_1: -0.4, h: 0.001}
    state: 0.05
    maturities: *four
    seed: 2
  2-vasicek:
    model: vasicek2
    params:
      {kappa_1: 0.06, theta_1: 0.05, sigma_1: 0.02, lambda_1: -0.2,
       kappa_2: 0.7, theta_2: 0.01, sigma_2: 0.05, lambda_2: -0.5, h: 0.001}
    state: [0.05, 0.01]
    maturities: &nine 3m,6m,1y,2y,3y,4y,5y,7y,10y
    seed: 3
  2-cir:
    model: cir2
    params:
      {kappa_1: 0.1, theta_1: 0.05, sigma_1: 0.075, lambda_1: -0.2,
       kappa_2: 0.7, theta_2: 0.03, sigma_2: 0.05, lambda_2: -0.1, h: 0.001}
    state: [0.05, 0.03]
    maturities: *nine
    seed: 4
  3-vasicek:
    model: vasicek3
    params:
      {kappa_1: 0.06, theta_1: 0.01, sigma_1: 0.02, lambda_1: -0.2,
       kappa_2: 0.3, theta_2: 0.02, sigma_2: 0.05, lambda_2: -0.5,
       kappa_3: 0.7, theta_3: 0.04, sigma_3: 0.03, lambda_3: -0.15, h: 0.001}
    state: [0.01, 0.02, 0.04]
    maturities: &fourteen 1m,3m,6m,9m,1y,2y,3y,4y,5y,7y,10y,15y,20y,30y
    seed: 5
  3-cir:
    model: cir3
    params:
      {kappa_1: 0.25, theta_1: 0.05, sigma_1: 0.05, lambda_1: -0.15,
       kappa_2: 0.45, theta_2: 0.03, sigma_2: 0.075, lambda_2: -0.1,
       kappa_3: 0.8, theta_3: 0.01, sigma_3: 0.15, lambda_3: -0.05, h: 0.001}
    state: [0.05, 0.03, 0.01]
    maturities: *fourteen
    seed: 6

# One seed throughout, so that every estimator sees the same panels.
brandt-he:
  all:
    replications: 100
    model: cir1
    params: {kappa_1: 0.8, theta_1: 0.03, sigma_1: 0.1, lambda_1: -0.5, h: 0.005}
    dates: 520
    step: weekly
    maturities: 1m,3m,1y,5y,10y
    inference: false
  QML: {estimators: [kalman], inference: true}
  SML-50: {estimators: [{estimator: sml, options: {method: paths, draws: 50}}]}
  SML-500: {estimators: [{estimator: sml, options: {method: paths, draws: 500}}]}
  SML-1000: {estimators: [{estimator: sml, options: {method: paths, draws: 1000}}]}
  SML-default: {estimators: [sml]}

# As in the paper, the noise level is known and fits start at the true values.
continuous-time:
  all:
    replications: 100
    model: cir1
    dates: 250
    step: weekly
    maturities: 3m,6m,1y,2y,3y,5y,7y,10y,20y
    start_at_truth: true
    inference: false
  10bp:
    params: {kappa_1: 0.1862, theta_1: 0.0654, sigma_1: 0.0481, lambda_1: -0.0741, h: 0.001}
    estimators:
      - {estimator: continuous, options: {noise: 0.001}}
      - {estimator: continuous-ito, options: {noise: 0.001}}
      - {estimator: kalman, fixed: {h: 0.001}}
  0.1bp:
    params: {kappa_1: 0.1862, theta_1: 0.0654, sigma_1: 0.0481, lambda_1: -0.0741, h: 0.00001}
    estimators:
      - {estimator: continuous, options: {noise: 0.00001}}
      - {estimator: continuous-ito, options: {noise: 0.00001}}
      - {estimator: kalman, fixed: {h: 0.00001}}
