# Beyond the paper: the variance that Rao–Blackwellisation saves, which section 4.4 proves and does not measure.
experiment: marginals
seed: 1
trials: 20                           # each has a fresh kernel from Wishart(N, I)/N
lambda: {from: 0, to: 2, count: 21}  # a range, a list or one value
phi: box-cox                         # or log, affine:B,C or quadratic:A,B,C, which replace lambda and beta
beta: 1

items: 16
include: 2    # the interval event: the first items are in the subset
exclude: 3    # and the next ones are out
size: 5       # the size event
repeats: 30   # estimates for each kernel
samples: 200  # in each estimate
