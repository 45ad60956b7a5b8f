# Beyond the paper: the speed and the error of each Markov chain, against enumeration.
experiment: samplers
seed: 1
trials: 10                           # each has a fresh kernel from Wishart(N, I)/N
lambda: {from: 0, to: 2, count: 11}  # a range, a list or one value
phi: box-cox                         # or log, affine:B,C or quadratic:A,B,C, which replace lambda and beta
beta: 3

items: 16
method: [gibbs, metropolis, langevin, exact]  # or smc; exact shows the error of independent draws
count: 4000                                   # subsets from each sampler
