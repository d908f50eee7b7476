r"""
9. A stock index
================

Figure 6 of the paper clusters the level of the Nikkei 225, and suggests simulating its future from
the learned density. We do both, and then test how good the simulations are. Each figure says
which of two real series it shows.

- **The Nikkei 225**, if the folder named by the environment variable ``TRANSFEROPS_DATA`` holds
  ``nikkei_investing_2019_2025.csv``: the daily history of the index, with its column ``Price``, as
  https://www.investing.com exports it.
- Otherwise **the S&P 500** from 2014 to 2018, from the ``arch`` package.
"""

import os
from importlib.resources import files
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import transferops as to

plt.style.use("tableau-colorblind10")

folder = os.environ.get("TRANSFEROPS_DATA")
if folder and (file := Path(folder, "nikkei_investing_2019_2025.csv")).exists():
    name, signal = "Nikkei 225", to.read_signal(file, "Price")
else:
    whole = to.read_signal(files("arch.data.sp500") / "sp500.csv.gz", "Close")
    recent = whole.times >= np.datetime64("2014")
    name = "S&P 500"
    signal = to.Signal(whole.values[recent], whole.names, whole.times[recent])

basis = to.Gaussians(20, bandwidth=0.05)
data = to.Trajectories(signal)
svd = to.Reweighted(data).galerkin(basis).svd(10)
plateaus = svd.cluster(4)
print(name, plateaus, sep="\n")

ax = to.plot.signal(signal, plateaus)
ax.set_title(f"6(a) {name}", loc="left")

# %%
# The four clusters are ranges in which the index stayed for a while. The paper chose four
# for a small gap in its spectrum. Here the leading singular values all lie close to 1, and four
# is no more natural than its neighbours. In the orange regions the series for p is negative.

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
to.plot.spectrum(svd, ax=left).set_title(f"6(b) {name}", loc="left")
left.set_ylim(svd.values[-1] - 0.01, 1.01)
to.plot.transition_density(svd, rank=4, ax=right).set_title("6(c) p, rank 4", loc="left")

# %%
# Simulated futures
# -----------------
# We simulate half a year from the last close, with the kernel of rank 4 and with the one that
# `transferops.analyze` chooses.

level = signal.values
result = to.analyze(signal, reversible=False)
kernels = {"rank 4": svd.kernel(4), "analyze": result.kernel}

figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
print(f"Median daily move of the {name}: {np.median(np.abs(np.diff(level))):.0f} points")
for ax, (label, kernel) in zip(axes, kernels.items()):
    futures = kernel.walk(125, start=level[-1], rng=0, walkers=200)
    ax.plot(np.arange(-249, 1), level[-250:], "k", linewidth=1)
    ax.plot(futures[:2].T, linewidth=0.7)
    ax.axhline(level.max(), color="grey", linestyle=":")
    ax.set(xlabel="trading days from the last close", title=f"{name}: {label}")
    print(f"... simulated, {label}: {np.median(np.abs(np.diff(futures))):.0f} points")
axes[0].set_ylabel("index points")

# %%
# Four terms are far too few to keep tomorrow near today, so those paths jump within and between
# the clusters. The second kernel takes steps of the right size. Neither can pass the dotted line,
# the highest level so far, because the domain ends there.
#
# How good the forecasts are
# --------------------------
# We fit on the first 75% of the days, and score the rest by the mean log-density of each given
# the day before; higher is better. The models are even given the range of the whole series. The
# baseline is a random walk: tomorrow is today, times a heavy-tailed factor.

past, future = np.split(level, [3 * len(level) // 4])
training = to.Trajectories(past, domain=data.domain)
kernels = {
    "rank 4": to.Reweighted(training).galerkin(basis).svd(4).kernel(),
    "analyze": to.analyze(training, reversible=False).kernel,
}
for label, kernel in kernels.items():
    print(f"{label:12}{kernel.log_likelihood(future):8.2f}")

returns = stats.t(*stats.t.fit(np.diff(np.log(past)), floc=0))
scores = returns.logpdf(np.diff(np.log(future))) - np.log(future[1:])
print(f"random walk {scores.mean():8.2f}")
print(f"{np.mean(future > past.max()):.0%} of these days lie above all past levels.")

# %%
# Neither model beats the random walk. The method assumes that the process keeps returning to the
# same states with the same dynamics, while an index trends into levels that it has never seen. The
# clusters describe its history and do not predict it, as ``analyze`` warns:

print(*result.warnings, sep="\n")
