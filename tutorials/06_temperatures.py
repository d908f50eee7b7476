r"""
6. Daily temperatures
=====================

Figure 3 of the paper treats the daily temperature at Eureka, in the Canadian Arctic, as a walk on
an unknown graphon. This tutorial repeats that analysis on one of two real series, and each figure
says which.

- **Eureka's daily mean**, if the folder named by the environment variable ``TRANSFEROPS_DATA``
  holds ``eureka_merged.csv``, with a column of dates and a column ``mean_temp_c``. The paper has
  the years 2005 to 2024 from https://eureka.weatherstats.ca; Environment Canada also publishes
  the station's records.
- Otherwise **Seattle's daily maximum**, from ``vega_datasets``.
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from vega_datasets import local_data

import transferops as to

folder = os.environ.get("TRANSFEROPS_DATA")
if folder and (file := Path(folder, "eureka_merged.csv")).exists():
    name, signal = "Eureka, daily mean in °C", to.read_signal(file, "mean_temp_c")
else:
    file = local_data.seattle_weather.filepath
    name, signal = "Seattle, daily maximum in °C", to.read_signal(file, "temp_max")
print(signal)


def panels(*titles):
    figure, axes = plt.subplots(1, 2, figsize=(9, 4.3), layout="constrained")
    figure.suptitle(name)
    for ax, title in zip(axes, titles):
        ax.set_title(title, loc="left")
    return axes


# %%
# Like the paper, we take the signal as reversible, which counts each pair of days in both
# directions, and ask for two clusters. The dictionary covers the range of the data, so
# nothing has to be rescaled.

K = to.Koopman(to.Trajectories(signal, reversible=True))
spectrum = K.galerkin(to.Gaussians(20, bandwidth=0.05)).eig(10, which="largest")
seasons = spectrum.cluster(2)
print(seasons)

ax = to.plot.signal(signal, seasons)
ax.set_xlim(signal.times[-1] - np.timedelta64(3 * 365, "D"), signal.times[-1])
ax.set_title(f"3(a) {name}: the last three years", loc="left")

# %%
# The second eigenfunction changes sign between the cold and the warm season. Later ones divide the
# range into smaller and smaller parts.

left, right = panels("3(b)", "3(c)")
to.plot.functions(spectrum, index=range(4), clustering=seasons, ax=left)
to.plot.functions(spectrum, "densities", index=range(4), clustering=seasons, ax=right)

# %%
# The eigenvalues fall with no wide gap, as they do for a quantity that drifts rather than jumps.
# The memberships show the range of temperatures that belongs clearly to neither season.

left, right = panels("3(d)", "Memberships")
to.plot.spectrum(spectrum, ax=left)
to.plot.clusters(seasons, ax=right)

# %%
# At rank 2, the graphon and the transition density capture little more than the season. In the
# orange regions the truncated series is negative.

left, right = panels("3(e) w, rank 2", "3(f) p, rank 2")
to.plot.graphon(spectrum, rank=2, ax=left)
to.plot.transition_density(spectrum, rank=2, ax=right)

# %%
# The rank is not the number of clusters
# --------------------------------------
# Tomorrow is close to today, and a narrow band along the diagonal needs many terms.
# `transferops.analyze` picks the rank by how well it predicts days that the fit did not see.

result = to.analyze(signal, clusters=2, reversible=True)
print(f"rank {result.rank}; p-value of detailed balance {result.balance_p_value:.2g}")
for warning in result.warnings:
    print(warning)

left, right = panels("w, as analyze learns it", "p, as analyze learns it")
to.plot.graphon(result, ax=left)
to.plot.transition_density(result, ax=right)

# %%
# A p-value under 0.01 is evidence against reversibility. Even with a larger p-value the model is a
# simplification, since it cannot tell a spring day from an autumn day of the same temperature.
