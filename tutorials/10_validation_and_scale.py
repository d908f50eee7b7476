r"""
10. Choosing and validating a model; large data
===============================================

Real signals come with no true graphon to compare with, so a model has to be judged on the data
alone. We try the checks on simulated signals, where we know what they should say.
"""

# sphinx_gallery_thumbnail_number = 2
import tempfile
from pathlib import Path

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np

import transferops as to

graphon = to.examples.triple_peak()
walk = graphon.kernel.walk(20_000, rng=0)

# %%
# Which dictionary?
# -----------------
# The VAMP-2 score sums the leading squared singular values on data that the fit did not see. A
# dictionary that is too small misses the slow functions, and every further function adds noise.
# ``None`` leaves the choice to :doc:`analyze </analysis>`.

for basis in [to.Indicators(4), to.Indicators(20), to.Indicators(100), to.Gaussians(20), None]:
    result = to.analyze(walk, basis=basis, clusters=3)
    print(f"{basis!r:32}{result.vamp_score().mean:.3f}")

# %%
# How certain?
# ------------
# The intervals come from resampling blocks of time. Here we can compare them with the true values.

print(result.confidence_intervals().values[1:3].round(3))
print(to.Koopman(graphon).eig(3).values[1:].round(3))
to.plot.spectrum(result)

# %%
# Is it Markov?
# -------------
# If the present is all that matters, the implied timescales do not depend on the lag, and
# :math:`n` steps of the model match :math:`n` steps of the data: the Chapman-Kolmogorov test. The
# walk passes both.


def check(result):
    _, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
    to.plot.implied_timescales(result, ax=left)
    to.plot.chapman_kolmogorov(result, ax=right)
    print("Chapman-Kolmogorov test passed:", result.chapman_kolmogorov().passed)


check(result)

# %%
# Measurement noise gives a signal memory, since earlier readings help to tell where the walker
# really is. Now the timescales grow with the lag, and the model forgets faster than the data.

noisy = walk + np.random.default_rng(1).normal(0, 0.15, len(walk))
check(to.analyze(noisy, clusters=2))

# %%
# A longer lag helps: the slowest timescale then rises slowly towards the true one.
# :doc:`The next tutorial <11_noisy_states>` shows how ``analyze`` removes this bias.

for lag in (1, 4, 16):
    slowest = to.analyze(noisy, lag=lag, reversible=True).decomposition.timescales[1]
    print(f"lag {lag:2}: {slowest:.1f} samples")
print(f"true:   {to.Koopman(graphon).eig(2).timescales[1]:.1f} samples")

# %%
# Large data
# ----------
# The estimates are sums over pairs, so the data can come in pieces. A memory map or a Dask array
# can be used in place of an array, and ``from_chunks`` reads a stream once. All three agree, and
# count the pairs that span two pieces.

long = graphon.kernel.walk(5_000_000, rng=0)
basis = to.Gaussians(20, bandwidth=0.05)


def show(name, data):
    print(f"{name:12}{data.n_pairs:,} pairs", to.Koopman(data).galerkin(basis).eig(3).values)


options = {"domain": graphon.domain, "reversible": True}
with tempfile.TemporaryDirectory() as folder:
    np.save(Path(folder, "walk.npy"), long)
    mapped = np.load(Path(folder, "walk.npy"), mmap_mode="r")
    show("memory map", to.Trajectories(mapped, **options))
    del mapped

show("Dask", to.Trajectories(da.from_array(long, chunks=1_000_000), **options))
show("stream", to.Trajectories.from_chunks(iter(np.array_split(long, 50)), **options))

# %%
# Dask ran on local threads here. With a ``distributed.Client`` open, the same line runs on its
# cluster. :doc:`/speed` has the timings.
