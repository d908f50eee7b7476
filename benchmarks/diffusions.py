"""The accuracy and the speed of diffusions: generators, kernels and walks."""

import time
import warnings

import numpy as np

import transferops as to

LAG = 0.5  # the time between samples, and that of the kernel
WALKERS = 200_000

CASES = {
    "Ornstein-Uhlenbeck, [-10, 10]": (to.Diffusion(np.negative, 2**0.5, (-10, 10)), [-1, -2, -3]),
    "Ornstein-Uhlenbeck, [-30, 30]": (to.Diffusion(np.negative, 2**0.5, (-30, 30)), [-1, -2, -3]),
    "double well": (
        to.Diffusion.langevin(lambda x: (x**2 - 1) ** 2, 4, (-2.5, 2.5)),
        [-0.0297795933, -3.3103940641, -5.5122402979],
    ),
    "dX = X dW, [0.1, 10]": (
        to.Diffusion(0, lambda x: x, (0.1, 10)),
        -1 / 8 - (np.arange(1, 4) * np.pi / np.log(100)) ** 2 / 2,
    ),
    "lemon slice, M = 0": (
        to.examples.lemon_slice_diffusion(0),
        np.repeat([-0.08789851, -0.23651594], 2),
    ),
    "lemon slice": (
        to.examples.lemon_slice_diffusion(),
        np.repeat([-0.1265829, -0.3318263], 2)
        + 1j * np.outer([0.0020171, 0.0032748], [1, -1]).ravel(),
    ),
}


def report(name, diffusion, rates):
    """Print the errors of the spectrum, and the slowest rate as walks of several steps give it."""
    began = time.perf_counter()
    found = to.KoopmanGenerator(diffusion).eig(len(rates) + 1)
    error, seconds = np.abs(found.values[1:] - rates).max(), time.perf_counter() - began
    print(f"{name}\n  generator: error {error:.0e}, estimate {found.error:.0e}, {seconds:.1f} s")

    began = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        values = to.Koopman(diffusion.kernel(LAG)).eig(len(rates) + 1).values
    error = np.abs(values[1:] - np.exp(LAG * np.array(rates))).max()
    seconds = time.perf_counter() - began
    print(f"  kernel: error {error:.0e}, {len(caught)} warnings, {seconds:.1f} s")

    for substeps in (4, 16, None) if diffusion.domain.dimension == 1 else (None,):
        began = time.perf_counter()
        paths = diffusion.walk(1, LAG, rng=0, walkers=WALKERS, substeps=substeps)
        seconds = time.perf_counter() - began
        # An eigenfunction decays by exp(t lambda) in the mean, with no error of projection.
        before, after = found.functions[1](paths[:, 0]), found.functions[1](paths[:, 1])
        changes = (before.conj() * (after - before)).real / np.mean(np.abs(before) ** 2)
        exact = np.exp(LAG * rates[0]).real - 1
        bias, noise = changes.mean() / exact - 1, changes.std() / np.sqrt(WALKERS) / -exact
        print(f"  walks, substeps={substeps}: decay {bias:+.1%} +- {noise:.1%}, {seconds:.1f} s")


if __name__ == "__main__":
    for name, (diffusion, rates) in CASES.items():
        report(name, diffusion, rates)
