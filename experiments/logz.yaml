# Section 6.3, first part: estimates of log Z and bounds on it, against enumeration.
experiment: logz
seed: 1
trials: 30                           # each has a fresh kernel from Wishart(N, I)/N
lambda: {from: 0, to: 2, count: 51}  # a range, a list or one value
phi: box-cox                         # or log, affine:B,C or quadratic:A,B,C, which replace lambda and beta
beta: 1

items: 16                      # N; the truth takes 2^N scores
sweeps: 15                     # of mean-field updates, from q = 1/2
elbo_update_samples: 15        # for each update of the ELBO's mean field
elbo_samples: 50               # for E f
importance_update_samples: 25  # for each update of the proposal
importance_samples: 100
