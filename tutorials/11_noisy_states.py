r"""
11. States behind noise
=======================

A single molecule switches between two shapes, and the instrument adds noise that is as large as the
difference. This tutorial goes from a file of such traces to the states, their dwell times and a
label for each sample. The traces are simulated, so that the answer can be checked.
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import transferops as to

# The molecule stays in its two states for 200 ms and 100 ms on average, and is read every 2 ms.
rng, traces = np.random.default_rng(0), []
for number in range(12):
    stays = rng.geometric(np.tile([2 / 200, 2 / 100], 100))
    state = np.repeat(np.tile([0, 1], 100), stays)[1000:6000]
    efficiency = 0.35 + 0.25 * state + rng.normal(0, 0.2, 5000)
    columns = {"time (ms)": 2 * np.arange(5000), "efficiency": efficiency, "state": state}
    traces.append(pd.DataFrame({"trace": number, **columns}))
table, file = pd.concat(traces), Path(tempfile.mkdtemp(), "traces.csv")
table.drop(columns="state").to_csv(file, index=False)

# %%
# ``group`` makes one trajectory of each trace, and the time column gives the unit. In a shell, this
# is ``transferops analyze traces.csv --column efficiency --group trace``.

signal = to.read_signal(file, "efficiency", group="trace")
result = to.analyze(signal)
print(result)

# %%
# The histogram has one peak, so no threshold can separate the states. The labels use the neighbours
# in time, and are right far more often than the best guess from each value alone.

truth, clustering = table["state"].to_numpy(), result.clustering
print(f"Right with the neighbours: {np.mean(clustering.labels == truth):.1%}")
print(f"Right from one value: {np.mean(clustering.predict(signal.values) == truth):.1%}")

figure, (left, right) = plt.subplots(
    1, 2, figsize=(9, 3.2), width_ratios=[5, 1], sharey=True, layout="constrained"
)
first = to.Signal(signal.values[:1500], signal.names, signal.times[:1500])
to.plot.signal(first, clustering, ax=left).set_xlabel("time (ms)")
right.hist(signal.values, 60, orientation="horizontal", color="grey")
right.set_xlabel("samples")

# %%
# The operator of single steps mostly sees the noise. Its implied timescale keeps rising with the
# lag, and stays far below the true one, which the analysis finds from ratios of correlations.

ax = to.plot.implied_timescales(result)
low, high = result.confidence_intervals().timescales[1] * result.time_step
ax.axhspan(low, high, color="#009e73", alpha=0.3, lw=0)
ax.axhline(-2 / np.log(1 - 2 / 200 - 2 / 100), color="black", ls="--", lw=1)
ax.text(3, 1.15 * high, "true (dashed), and found (green)")
ax.set_ylim(top=250)

# %%
# Forecasts, simulations and scores use the same states. After one high value in a low stretch, the
# forecast stays low; after many, it is high.

quiet = np.full(30, 0.35)
for name, history in [("one", [*quiet, 0.7]), ("ten", [*quiet, *[0.7] * 10])]:
    print(f"After {name} at 0.7, the next value is {result.forecast(history).mean:.2f} on average.")

again = to.analyze(result.simulate(60_000, rng=1), dt="2 ms")
print("Dwell times of a simulation in ms:", (again.clustering.dwell_times * 2).round())
