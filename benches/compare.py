"""Runs dkpp and its peers side by side, and prints Markdown tables. `just bench` installs what this needs.

Give the names of some parts to run only those. The registries come from DKPP_DATA_DIR or dkpp's cache.
"""

import gzip
import os
import platform
import shutil
import sys
import tempfile
from collections import Counter
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

# One thread, and the BLAS kernel that NumPy would choose for itself. Both must be set before it loads.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ.pop("OPENBLAS_CORETYPE", None)
os.environ.pop("OPENBLAS_L2_SIZE", None)

import numpy as np
import reference as ref
import threadpoolctl
from dppy.finite_dpps import FiniteDPP
from scipy.spatial.distance import pdist, squareform
from timing import ROOT, Timed, build, command_usage, compare, duration, header, python_time, row, rust_time

RNG = np.random.default_rng(0)
LAMBDAS = (0.5, 1.5)
RATIO_COLUMNS = ("Work", "Peer", "dkpp", "Ratio", "Target")


@cache
def work() -> Path:
    return build("--bench", "work")


@cache
def dkpp() -> Path:
    return build("--bin", "dkpp")


@cache
def registry(category: str) -> Path:
    name = f"amazon-baby-registry/1_100_100_100_{category}_regs.csv"
    with tempfile.TemporaryDirectory() as out:
        # This downloads the file if it has to.
        command_usage(dkpp(), "run", "learning", "--out", out, "--set", "iterations=1", "--no-plot")
    caches = [os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), Path.home() / "Library/Caches"]
    folders = [os.environ.get("DKPP_DATA_DIR"), os.environ.get("DKPP_CACHE_DIR"), *(Path(c) / "dkpp" for c in caches)]
    return next(Path(folder) / name for folder in folders if folder and (Path(folder) / name).exists())


def gaussian(points: ref.Array, squared_bandwidth: float | None = None) -> ref.Array:
    distances = pdist(points, "sqeuclidean")
    return np.exp(-squareform(distances) / (2 * (squared_bandwidth or np.median(distances))))


def grid_kernel() -> ref.Array:
    return gaussian(np.array([(x, y) for x in range(20) for y in range(20)]), 1.0)


def digits() -> ref.Array:
    packed = gzip.decompress((ROOT / "assets/digits.bin.gz").read_bytes())
    return np.frombuffer(packed, np.uint8).reshape(2000, 785)[:, :784] / 255


def uniform_subsets(items: int, size: int, count: int) -> list[ref.Array]:
    return [RNG.choice(items, size, replace=False) for _ in range(count)]


def numpy_steps(category: str, method: str, lam: float, count: int) -> Callable[[], None]:
    """`count` steps of the paper's gradient descent, going on from the last call."""
    baskets = ref.read_registry(registry(category))
    items = max(map(max, baskets)) + 1
    tally = Counter(map(tuple, baskets))
    distinct, frequency = list(tally), np.array(list(tally.values())) / len(baskets)
    factor = np.linalg.cholesky(ref.wishart(items, RNG))

    def steps() -> None:
        for _ in range(count):
            if method == "lpsd":
                gradient = ref.lpsd(factor @ factor.T, distinct, frequency, lam)[1]
            else:
                flips = RNG.choice(items, 10, replace=False).tolist()
                pairs = [(baskets[at], item) for at in RNG.integers(len(baskets), size=10) for item in flips]
                gradient = ref.ratio_matching(factor @ factor.T, pairs, lam)[1] * (items / 10)
            factor[:] -= 0.1 * 2 * gradient @ factor

    return steps


def parts() -> None:
    header("Against NumPy, on one thread", *RATIO_COLUMNS)
    small, large, grid, pixels = ref.wishart(16, RNG), ref.wishart(64, RNG), grid_kernel(), digits()
    subsets, similar, apparel = uniform_subsets(400, 25, 1000), gaussian(pixels), ref.read_registry(registry("apparel"))
    for lam in LAMBDAS:
        ours = partial(rust_time, work(), lam=lam)
        peer = python_time(partial(ref.exact_log_z, small, lam))
        compare(f"Exact log Z, N = 16, λ = {lam}", peer, ours("log_z", matrix=small), 75, 1e-8)
        peer = python_time(partial(ref.scores, grid, subsets, lam))
        peer.value = ref.scores(grid, subsets, lam).sum()
        compare(
            f"A size-25 score on the grid, λ = {lam}",
            peer,
            ours("scores", matrix=grid, subsets=subsets),
            15,
            1e-8,
            1000,
        )
        peer = python_time(partial(ref.mean_field, large, lam, RNG))
        peer.value = ref.importance_log_z(large, lam, ref.mean_field(large, lam, RNG), RNG, 2000)
        compare(f"Mean field, N = 64, λ = {lam}", peer, ours("mean_field", matrix=large), 30, 1e-3)
        peer = python_time(partial(ref.acquire, similar, 5, lam, 10, RNG))
        compare(f"Acquiring 5 of 2,000, λ = {lam}", peer, ours("acquire", beta=10, matrix=pixels, size=5), 25)
        for name, method, count, target in [("A ratio-matching", "ratio", 200, 25), ("An LPSD", "lpsd", 5, 10)]:
            peer = python_time(numpy_steps("apparel", method, lam, count))
            timed = ours(f"descent {method}", subsets=apparel, size=100, count=count)
            compare(f"{name} step on apparel, λ = {lam}", peer, timed, target, per=count)


def numpy_specs(lam: float) -> float:
    """NumPy's seconds for the five specs: one unit of each, times the number of units. L-field is left out."""
    small, large, grid, similar = ref.wishart(16, RNG), ref.wishart(64, RNG), grid_kernel(), gaussian(digits())
    half = np.full(64, 0.5)

    def log_z_unit() -> None:
        ref.exact_log_z(small, lam)
        ref.elbo(small, lam, ref.mean_field(small, lam, RNG), RNG)
        ref.importance_log_z(small, lam, ref.mean_field(small, lam, RNG, samples=25), RNG)

    def variance_unit() -> None:
        for proposal in [ref.mean_field(large, lam, RNG), half] * 30:
            ref.importance_log_z(large, lam, proposal, RNG)

    def checkpoint(kernel: ref.Array, distinct: list[tuple[int, ...]]) -> None:
        ref.importance_log_z(kernel, lam, ref.mean_field(kernel, lam, RNG, 3, 10), RNG)
        ref.scores(kernel, distinct, lam)

    units: list[tuple[Callable[[], object], float]] = [
        (partial(ref.scores, grid, uniform_subsets(400, 25, 1000), lam), 51 * 30),
        (partial(ref.acquire, similar, 5, lam, 10, RNG), 3 * 21 * 100),
        (log_z_unit, 51 * 30),
        (variance_unit, 51 * 30),
    ]
    for category, items in [("media", 58), ("apparel", 100)]:
        units += [(numpy_steps(category, method, lam, 10), 2 * 500) for method in ("ratio", "lpsd")]
        # At the zero kernel, where its subsets are smallest, so that NumPy's time is not overstated.
        distinct = list(set(map(tuple, ref.read_registry(registry(category)))))
        units.append((partial(checkpoint, 1e-4 * ref.wishart(items, RNG), distinct), 4 * 101))
    return sum(python_time(unit, 0.5).seconds * count for unit, count in units)


def whole() -> None:
    peer = Timed(float(np.mean([numpy_specs(lam) for lam in LAMBDAS])), 0)
    with tempfile.TemporaryDirectory() as out:
        one, two = (
            command_usage(dkpp(), "reproduce", "--strict", "--out", f"{out}/{jobs}", "--jobs", jobs) for jobs in "12"
        )
    header("The five specs, whole", *RATIO_COLUMNS)
    compare("CPU time, against NumPy's summed from its parts", peer, Timed(one.cpu, 0), 30)
    compare("Wall time with two jobs, against one job", Timed(one.wall, 0), Timed(two.wall, 0), 1.8)
    print(f"\nPeak memory with two jobs: {two.mebibytes:.0f} MiB.")


def blocks() -> None:
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(shutil.copy(work(), folder))
        mkl = (
            build("--bench", "work", "--no-default-features", "--features", "mkl") if "MKLROOT" in os.environ else None
        )
        peak = rust_time(plain, "peak")
        columns = ("k", "Score", "faer", "MKL", "Gain", "faer", "MKL", "Score, one a call", "Share of peak")
        header("Against one eigenvalue call a subset, at λ = 0.5", *columns)
        kernel = ref.wishart(128, RNG)
        for size in (2, 4, 8, 16, 32, 64):
            timed = partial(rust_time, matrix=kernel, subsets=uniform_subsets(128, size, 512))
            cells, own = [], {kind: timed(plain, kind) for kind in ("scores", "gains")}
            for kind, ours in own.items():
                peers = [timed(plain, f"{kind} faer"), mkl and timed(mkl, f"{kind} mkl")]
                if any(peer and abs(peer.value - ours.value) > 512e-8 for peer in peers):
                    raise SystemExit(f"{kind} at k = {size} disagree")
                cells += [
                    duration(ours.seconds / 512),
                    *(f"{p.seconds / ours.seconds:.1f}×" if p else "–" for p in peers),
                ]
            share = (512 * 4 / 3 * size**3 / own["scores"].seconds) / (peak.value / peak.seconds)
            row(size, *cells, duration(timed(plain, "scores singly").seconds / 512), f"{share:.0%}")
        print(
            f"\nThe peak is {peak.value / peak.seconds / 1e9:.0f} GFLOP/s. The share counts only the reduction's 4k³/3."
        )
        if mkl:
            header("Whole tasks with each back end", "Work", "faer", "MKL")
            singular = RNG.standard_normal((128, 8))
            tasks = [(f"One k-DPP draw, N = {n}", "k_dpp", 0.0, ref.wishart(n, RNG)) for n in (250, 1000, 2000)]
            for name, task, lam, matrix in [
                *tasks,
                ("512 singular blocks, k = 32", "scores", 0.5, singular @ singular.T),
            ]:
                timed = partial(
                    rust_time, lam=lam, matrix=matrix, subsets=uniform_subsets(128, 32, 512), size=20, count=1
                )
                row(name, *(duration(timed(program, task).seconds) for program in (plain, mkl)))


def dppy() -> None:
    kernel = ref.wishart(1000, RNG) * np.outer(*[RNG.uniform(0.5, 1.5, 1000)] * 2)

    def draws() -> float:
        process, state = FiniteDPP("likelihood", L=kernel), np.random.RandomState(0)
        return float(
            np.mean([kernel.diagonal()[process.sample_exact_k_dpp(20, random_state=state)].sum() for _ in range(2000)])
        )

    header("Against DPPy, on one thread, set-up included", *RATIO_COLUMNS)
    ours = rust_time(work(), "k_dpp", 0.0, matrix=kernel, size=20, count=2000)
    compare("2,000 k-DPP draws, N = 1,000, k = 20", python_time(draws), ours, 5, 1e-2)


def write_baskets(path: Path, count: int) -> None:
    """Baskets over 10,000 items: each draws from one of 200 themes, with a long tail of popularity."""
    sizes = RNG.geometric(0.35, count)
    themes = np.repeat(RNG.integers(200, size=count), sizes)
    themes = np.where(RNG.random(len(themes)) < 0.2, RNG.integers(200, size=len(themes)), themes)
    items = 50 * themes + (50 * RNG.random(len(themes)) ** 2).astype(int)
    path.write_text(
        "".join(",".join(map(str, set(basket.tolist()))) + "\n" for basket in np.split(items, np.cumsum(sizes)[:-1]))
    )


def scale() -> None:
    header("Whole commands, on all cores", "Work", "Wall time", "Peak memory")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def report(title: str, *arguments: str | Path) -> None:
            usage = command_usage(dkpp(), *arguments, "--quiet")
            row(title, duration(usage.wall), f"{usage.mebibytes:.0f} MiB")

        report("The default `fit` of apparel", "fit", registry("apparel"), "--output", folder / "model")
        for count in (250_000, 500_000, 1_000_000):
            write_baskets(folder / "baskets", count)
            fixed = ("--lambda", "2", "--rank", "16", "--penalty", "4")
            report(
                f"`fit` of {count:,} baskets, 10,000 items, rank 16",
                "fit",
                folder / "baskets",
                "--output",
                folder / "model",
                *fixed,
            )
        np.save(folder / "features.npy", RNG.standard_normal((1_000_000, 64)))
        for command in ("acquire", "mode --method greedy"):
            model = ("--features", str(folder / "features.npy"), "--lambda", "0.5")
            report(f"`{command}`, 10 of a million items with 64 features", *command.split(), *model, "--size", "10")
        for items in (20, 26):
            np.save(folder / "kernel.npy", ref.wishart(items, RNG))
            report(
                f"Exact log Z, N = {items}",
                "logz",
                "--kernel",
                folder / "kernel.npy",
                "--lambda",
                "0.5",
                "--method",
                "exact",
            )
        for trials in (30, 300):
            report(
                f"The `logz` spec with {trials} trials",
                "run",
                "logz",
                "--out",
                folder / str(trials),
                "--set",
                f"trials={trials}",
            )


def main() -> None:
    everything = {part.__name__: part for part in (parts, whole, blocks, dppy, scale)}
    if unknown := set(sys.argv[1:]) - set(everything):
        raise SystemExit(f"unknown parts {sorted(unknown)}; the parts are {', '.join(everything)}")
    blas = threadpoolctl.threadpool_info()[0]
    machine = f"{platform.machine()}, {os.cpu_count()} cores"
    print(f"{machine}. NumPy {np.__version__} on {blas['internal_api']}, {blas.get('architecture')} kernel.")
    for name in sys.argv[1:] or everything:
        everything[name]()


if __name__ == "__main__":
    main()
