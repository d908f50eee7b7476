"""How well, and how fast, the graphon is estimated from one graph.

Run: python benchmarks/graphons.py [errors] [spectra] [scale] [--seeds 5] [--first-seed 1000]
     [--nodes 10000 100000]

By default all three studies run. The tables are Markdown, and times are processor seconds.
"""

import argparse
import resource
import time
from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

import transferops as to
from transferops.networks.graphons.estimation import GraphonEstimate, estimate_graphon

Weight = Callable[[np.ndarray, np.ndarray], np.ndarray]
SIZES = 200, 1000

# CA1 to CA10 are from Chan and Airoldi (2014), as in the authors' code (airoldilab/SAS), whose sign
# CA5 follows. The others are types 4 and 10 to 12 of Xu et al. (2021; HongtengXu/SGWB-Graphon).
# The figures are the least mean squared error, times 10,000, at each size, of four peers: universal
# singular value thresholding, sorting and smoothing, neighbourhood smoothing, and a block fit.
# They were measured on other graphs from the same graphons.
GRAPHONS: dict[str, tuple[Weight, tuple[float, float]]] = {
    "CA1": (lambda x, y: x * y, (16.9, 3.7)),
    "CA2": (lambda x, y: np.exp(-(x**0.7) - y**0.7), (22, 4.4)),
    "CA3": (lambda x, y: (x**2 + y**2 + x**0.5 + y**0.5) / 4, (30, 8.9)),
    "CA4": (lambda x, y: (x + y) / 2, (33, 8.1)),
    "CA5": (lambda x, y: logistic(-10 * (x**2 + y**2)), (8.6, 2.1)),
    "CA6": (lambda x, y: np.abs(x - y), (45, 10)),
    "CA7": (lambda x, y: logistic(np.maximum(x, y) ** 2 + np.minimum(x, y) ** 4), (23, 7.1)),
    "CA8": (lambda x, y: np.exp(-(np.maximum(x, y) ** 0.75)), (40, 9.4)),
    "CA9": (lambda x, y: np.exp(-(np.minimum(x, y) + x**0.5 + y**0.5) / 2), (28, 10)),
    "CA10": (lambda x, y: np.log1p(np.maximum(x, y) / 2), (37, 6.9)),
    "X4": (lambda x, y: logistic(2 * (x**2 + y**2)), (26, 7.3)),
    "X10": (lambda x, y: 1 - np.abs(x - y), (42, 9.1)),
    "X11": (lambda x, y: np.where((x < 0.5) == (y < 0.5), 0.8, 0), (9.8, 2.5)),
    "X12": (lambda x, y: np.where((x < 0.5) == (y < 0.5), 0, 0.8), (10, 2.4)),
}


def logistic(t: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-t))


def draw(w: Weight, n: int, seed: int, directed: bool = False) -> tuple[csr_array, np.ndarray]:
    """Return a graph whose nodes are in random order, and its true edge probabilities."""
    rng = np.random.default_rng([seed, n])
    x = rng.random(n)
    truth = w(x[:, None], x)
    upper = np.triu(rng.random((n, n)) < truth, 1)
    lower = np.tril(rng.random((n, n)) < truth, -1) if directed else upper.T
    return csr_array(upper | lower), truth


def timed(adjacency: csr_array, directed: bool = False) -> tuple[GraphonEstimate, float]:
    start = time.process_time()
    return estimate_graphon(adjacency, directed), time.process_time() - start


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def errors(seeds: range) -> None:
    """Compare the mean squared error off the diagonal with that of the best peer."""
    for size, n in enumerate(SIZES):
        header(f"{n} nodes", "Error x 10,000", "Ratio", "Worst graph", "Ratio of w", "Seconds")
        nodes, ratios = np.arange(n), []
        for name, (w, peers) in GRAPHONS.items():
            runs = []
            for seed in seeds:
                adjacency, truth = draw(w, n, seed)
                estimate, seconds = timed(adjacency)
                x = estimate.positions
                tables = (
                    estimate.probabilities(nodes[:, None], nodes),
                    estimate.graphon(x[:, None], x),
                )
                squares = [(table - truth)[nodes[:, None] != nodes] ** 2 for table in tables]
                runs.append([*(1e4 * np.mean(squares, axis=1)), seconds])
            (error, of_graphon, seconds), worst = np.mean(runs, axis=0), np.max(runs, axis=0)[0]
            relative = np.array([error, worst, of_graphon]) / peers[size]
            ratios.append(relative[0])
            row(name, f"{error:.2f}", *(f"{r:.2f}" for r in relative), f"{seconds:.1f}")
        print(f"\nThe median ratio is {np.median(ratios):.2f}, and the largest {max(ratios):.2f}.")


def spectra(seeds: range) -> None:
    """Compare the moduli of Koopman eigenvalues 2 to 4 with those of the true graphon."""
    graphons = {
        "triple peak": to.examples.triple_peak(),
        "quadruple peak": to.examples.quadruple_peak(),
        "ring": to.Graphon(lambda x, y: 0.8 * (np.abs(np.abs(x - y) - 0.5) > 0.4)),
        "band": to.Graphon(lambda x, y: 0.7 * np.exp(-10 * np.abs(x - y))),
        "uneven blocks": to.Graphon.blocks(0.03 + 0.4 * np.eye(5), [50, 25, 15, 7, 3]),
    }

    def moduli(*graphons: to.Graphon) -> str:
        values = [np.abs(to.Koopman(graphon).eig(4).values[1:4]) for graphon in graphons]
        return ", ".join(f"{value:.2f}" for value in np.mean(values, axis=0))

    header("Graphon", "True", *(f"{n} nodes" for n in SIZES))
    for name, truth in graphons.items():
        directed, cells = not truth.is_symmetric, []
        for n in SIZES:
            graphs = (draw(truth, n, seed, directed)[0] for seed in seeds)
            cells.append(moduli(*(estimate_graphon(a, directed).graphon for a in graphs)))
        row(name, moduli(truth), *cells)


def scale(sizes: list[int]) -> None:
    """Time four equal blocks with mean degree 16, whose Koopman eigenvalues 2 to 4 are 0.7."""
    header("Nodes", "Edges", "Seconds", "Peak MB", "Eigenvalues 2 to 4")
    for n in sorted(sizes):  # the peak memory is that of the whole process so far
        rng = np.random.default_rng(n)
        starts, ends = rng.integers(n - n % 4, size=(2, 8 * n), dtype=np.int32)
        ends += (rng.random(8 * n) < 0.7) * (starts % 4 - ends % 4)
        adjacency = csr_array((np.ones(8 * n), (starts, ends)), shape=(n, n))
        adjacency += adjacency.T
        estimate, seconds = timed(adjacency)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
        values = ", ".join(f"{v:.3f}" for v in to.Koopman(estimate.graphon).eig(4).values[1:])
        row(f"{n:,}", f"{adjacency.nnz // 2:,}", f"{seconds:.1f}", peak, values)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=["errors", "spectra", "scale"])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--nodes", type=int, nargs="+", default=[10_000, 100_000])
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    studies = {
        "errors": lambda: errors(seeds),
        "spectra": lambda: spectra(seeds),
        "scale": lambda: scale(options.nodes),
    }
    if unknown := set(options.studies) - set(studies):
        parser.error(f"There is no study named {min(unknown)}.")
    for name in options.studies:
        studies[name]()


if __name__ == "__main__":
    main()
