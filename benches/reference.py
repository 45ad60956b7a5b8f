"""The DKPP definitions in plain NumPy: slow, direct, and independent of the Rust code.

Items are 0-based. `f` below is always f(A) = tr phi(L[A]).
"""

from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logsumexp

Array = NDArray[Any]
Rng = np.random.Generator
Subsets = Sequence[Any]


def box_cox(x: Array, lam: float, beta: float = 1.0) -> Array:
    with np.errstate(divide="ignore"):
        log_x = np.log(np.maximum(x, 0.0))
    return beta * (log_x if lam == 0 else np.expm1(lam * log_x) / lam)


def wishart(n: int, rng: Rng) -> Array:
    x = rng.standard_normal((n, n))
    return x @ x.T / n


def blocks(L: Array, subsets: Array) -> Array:
    """L[A] for each row A of an (m, k) index array."""
    subsets = np.asarray(subsets, dtype=int)
    return L[subsets[:, :, None], subsets[:, None, :]]


def above_noise(values: Array) -> Array:
    return values > 4 * values.shape[1] * np.finfo(float).eps * np.abs(values[:, -1:])


def spectra(stack: Array) -> Array:
    """Eigenvalues of each matrix in one LAPACK batch. Rounding noise around 0 counts as 0."""
    values = np.linalg.eigvalsh(stack)
    return np.where(above_noise(values), values, 0.0)


def block_scores(stack: Array, lam: float, beta: float = 1.0) -> Array:
    if lam != 0:
        return box_cox(spectra(stack), lam, beta).sum(axis=1)
    # A determinant factors over the diagonal, so judge singularity at unit scale.
    diagonal = np.einsum("mii->mi", stack)
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    unit = stack / scale[:, :, None] / scale[:, None, :]
    return (box_cox(spectra(unit), 0, beta) + box_cox(diagonal, 0, beta)).sum(axis=1)


def by_size(subsets: Subsets) -> list[tuple[list[int], Array]]:
    groups: dict[int, list[int]] = {}
    for position, subset in enumerate(subsets):
        groups.setdefault(len(subset), []).append(position)
    groups.pop(0, None)
    return [(where, np.array([subsets[i] for i in where])) for where in groups.values()]


def scores(L: Array, subsets: Subsets, lam: float, beta: float = 1.0) -> Array:
    out = np.zeros(len(subsets))
    for where, block in by_size(subsets):
        out[where] = block_scores(blocks(L, block), lam, beta)
    return out


def all_subsets(n: int) -> Subsets:
    return [c for k in range(n + 1) for c in combinations(range(n), k)]


def exact_log_z(L: Array, lam: float, beta: float = 1.0) -> float:
    return logsumexp(scores(L, all_subsets(len(L)), lam, beta))


def draw(q: Array, count: int, rng: Rng) -> tuple[Array, list[Array]]:
    masks = rng.random((count, len(q))) < q
    return masks, [np.flatnonzero(mask) for mask in masks]


def mean_field(L: Array, lam: float, rng: Rng, sweeps: int = 15, samples: int = 15) -> Array:
    q = np.full(len(L), 0.5)
    for _ in range(sweeps):
        for i in range(len(L)):
            q[i] = 0.0
            _, without = draw(q, samples, rng)
            f = scores(L, [np.append(a, i) for a in without] + without, lam)
            q[i] = expit(f[:samples].mean() - f[samples:].mean())
    return q


def importance_log_z(L: Array, lam: float, q: Array, rng: Rng, samples: int = 100) -> float:
    masks, subsets = draw(q, samples, rng)
    with np.errstate(divide="ignore"):
        log_q = np.where(masks, np.log(q), np.log1p(-q)).sum(axis=1)
    return logsumexp(scores(L, subsets, lam) - log_q) - np.log(samples)


def elbo(L: Array, lam: float, q: Array, rng: Rng, samples: int = 50) -> float:
    entropy = -(q * np.log(q) + (1 - q) * np.log1p(-q)).sum()
    return entropy + scores(L, draw(q, samples, rng)[1], lam).mean()


def acquire(L: Array, k: int, lam: float, beta: float, rng: Rng) -> list[int]:
    chosen: list[int] = []
    for _ in range(k):
        rest = np.setdiff1d(np.arange(len(L)), chosen)
        block = np.column_stack([np.tile(np.array(chosen, dtype=int), (len(rest), 1)), rest])
        f = block_scores(blocks(L, block), lam, beta)
        chosen.append(int(rest[np.argmax(f + rng.gumbel(size=len(f)))]))
    return chosen


def weighted_score_gradient(L: Array, subsets: Subsets, weights: Array, lam: float) -> Array:
    """Sum over subsets of weight * d f(A) / d L."""
    grad = np.zeros_like(L)
    for where, block in by_size(subsets):
        rows, cols = block[:, :, None], block[:, None, :]
        values, vectors = np.linalg.eigh(L[rows, cols])
        # For lam < 1 the slope at 0 is infinite, but V has no component in a null direction.
        kept = above_noise(values)
        slope = kept * np.where(kept, values, 1.0) ** (lam - 1) * np.asarray(weights)[where, None]
        np.add.at(grad, (rows, cols), (vectors * slope[:, None, :]) @ vectors.transpose(0, 2, 1))
    return grad


def ratio_matching(L: Array, pairs: Sequence[tuple[list[int], int]], lam: float) -> tuple[float, Array]:
    """Mean of g(u)^2 over (basket, item) pairs, and its gradient in L."""
    kept = [sorted(basket) for basket, _ in pairs]
    flipped = [sorted(set(basket) ^ {item}) for basket, item in pairs]
    g = expit(scores(L, flipped, lam) - scores(L, kept, lam))
    weights = 2 * g * g * (1 - g) / len(pairs)
    grad = weighted_score_gradient(L, flipped + kept, np.concatenate([weights, -weights]), lam)
    return (g * g).mean(), grad


def lpsd(
    L: Array, distinct: Subsets, frequency: Array, lam: float, alpha: float = 2.0, alpha2: float = -1.0
) -> tuple[float, Array]:
    """Localized pseudo-spherical divergence over the distinct baskets, and its gradient in L."""
    gamma = (alpha - 1) / (1 - alpha2)
    f = scores(L, distinct, lam)
    loss, weights = 0.0, np.zeros(len(distinct))
    for power, share in ((alpha, 1 / (1 + gamma)), (alpha2, gamma / (1 + gamma))):
        terms = power * np.log(frequency) + (1 - power) * f
        total = logsumexp(terms)
        loss += share * total
        weights += share * (1 - power) * np.exp(terms - total)
    return loss, weighted_score_gradient(L, distinct, weights, lam)


def read_registry(path: Path) -> list[list[int]]:
    with open(path) as lines:
        return [sorted(int(x) - 1 for x in line.split(",")) for line in lines if line.strip()]
