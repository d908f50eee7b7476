"""The accuracy and the speed of kernels that jump, kink, peak or have a pole along a curve.

Each time includes the search for the curves, and is the shortest of three runs.
"""

import time
import warnings

import numpy as np
from scipy import special

import transferops as to

K = np.arange(1, 4)
HALF_WAVES = 1 / ((K - 0.5) * np.pi)
LINE, CIRCLE = to.Interval(0, 1), to.Circle(0, 1)
TIME = 1e-6  # of the Brownian motion


def ring(r):
    values = np.sinc(2 * r * np.array([0, 1, 1]))
    return lambda x, y: np.abs((x - y + 0.5) % 1 - 0.5) < r, CIRCLE, 2 * r * values, values


def brownian(x, y):
    return sum(np.exp(-(d**2) / (4 * TIME)) for d in (x - y, x + y, x + y - 2))


# The weight, its domain, and the values of W and of K. Those in decimals are rounded.
CASES = {
    "min(x, y)": (np.minimum, LINE, HALF_WAVES**2, 1 / (K * (2 * K - 1))),
    "1 - max(x, y)": (
        lambda x, y: 1 - np.maximum(x, y),
        LINE,
        HALF_WAVES**2,
        1 / (K * (2 * K - 1)),
    ),
    "min(x, y) (1 - max(x, y))": (
        lambda x, y: np.minimum(x, y) * (1 - np.maximum(x, y)),
        LINE,
        1 / (K * np.pi) ** 2,
        2 / (K * (K + 1)),
    ),
    "1 if x + y ≤ 1": (lambda x, y: x + y <= 1, LINE, -((-1) ** K) * HALF_WAVES, -((-1) ** K) / K),
    "abs(x - y)": (
        lambda x, y: np.abs(x - y),
        LINE,
        [0.347408269027, -2 / np.pi**2, -0.0638490957883],
        [1, -0.547291344846, -0.202367261902],
    ),
    "exp(-10 abs(x - y))": (
        lambda x, y: np.exp(-10 * np.abs(x - y)),
        LINE,
        [0.187082551861, 0.156045560172, 0.121154351530],
        None,
    ),
    "-log max(x, y)": (
        lambda x, y: -np.log(np.maximum(x, y)),
        LINE,
        4 / special.jn_zeros(0, 3) ** 2,
        1 / K**2,
    ),
    "-log abs(sin π(x - y))": (
        lambda x, y: -np.log(np.abs(np.sin(np.pi * (x - y)))),
        CIRCLE,
        [np.log(2), 0.5, 0.5],
        None,
    ),
    "1 if x < y (singular values)": (lambda x, y: x < y, LINE, HALF_WAVES, None),
    **{f"ring of radius {r}": ring(r) for r in (0.001, 0.01, 0.1, 0.25)},
    "Brownian motion, t = 1e-6": (brownian, LINE, None, np.exp(-((np.pi * (K - 1)) ** 2) * TIME)),
}


def measure(operator, w, domain, expected):
    """Return the error, its estimate and the time."""
    seconds = []
    for _ in range(3):
        began = time.perf_counter()
        graphon = to.Graphon(w, domain)
        found = operator(graphon).eig(3) if graphon.is_symmetric else operator(graphon).svd(3)
        seconds.append(time.perf_counter() - began)
    return np.abs(found.values - expected).max(), found.error, min(seconds)


if __name__ == "__main__":
    warnings.simplefilter("error", to.TransferOpsWarning)
    print("| w | Error | Estimate | Seconds |\n| --- | --- | --- | --- |")
    for name, (w, domain, *values) in CASES.items():
        operators = zip((to.Adjacency, to.Koopman), values)
        rows = [measure(A, w, domain, each) for A, each in operators if each is not None]
        error, estimate, seconds = np.max(rows, axis=0)
        print(f"| {name} | {error:.0e} | {estimate:.0e} | {seconds:.2f} |")
