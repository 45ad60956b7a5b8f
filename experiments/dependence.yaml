# Section 6.1: how likely a scattered and a gathered subset of a grid are, as λ turns repulsion into attraction.
experiment: dependence
seed: 1
trials: 30
lambda: {from: 0, to: 2, count: 51}  # a range, a list or one value
phi: box-cox                         # or log, affine:B,C or quadratic:A,B,C, which replace lambda and beta
beta: 1

side: 20        # the items are the points of a side × side grid
bandwidth: 1    # of the Gaussian kernel
size: 25        # of both subsets
samples: 1000   # uniform subsets behind each estimate of Z at that size
slider_beta: 5  # β of the random subsets that the report's slider shows
