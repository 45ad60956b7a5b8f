# Section 6.4: ratio matching against LPSD on Amazon baby registries.
experiment: learning
seed: 1
trials: 1            # more trials give bands
lambda: [0.5, 1.5]   # a range, a list or one value
phi: box-cox         # or log, affine:B,C or quadratic:A,B,C, which replace lambda and beta
beta: 1

dataset: [media, apparel]  # registry categories, or files of your own baskets
method: [ratio_matching, lpsd]
iterations: 5000
step: 0.1                  # of plain gradient descent on V, where L = VVᵀ
checkpoints: 100           # at which the log-likelihood is estimated
