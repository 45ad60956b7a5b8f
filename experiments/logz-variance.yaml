# Section 6.3, second part: the variance of importance sampling, with and without a mean-field proposal.
experiment: logz-variance
seed: 1
trials: 30                           # each has a fresh kernel from Wishart(N, I)/N
lambda: {from: 0, to: 2, count: 51}  # a range, a list or one value
phi: box-cox                         # or log, affine:B,C or quadratic:A,B,C, which replace lambda and beta
beta: 1

items: 64
repeats: 30         # estimates for each kernel and proposal
samples: 100        # in each estimate
sweeps: 15          # of mean-field updates, from q = 1/2
update_samples: 15  # for each update
refit: false        # true fits the mean field afresh for every repeat, as the authors do
