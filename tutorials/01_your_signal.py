"""
1. Your own signal, from file to report
=======================================

It takes three calls: `transferops.read_signal`, `transferops.analyze` and
`transferops.report`. The file here is a table of Seattle's daily weather that comes with
``vega_datasets``. Replace the path and the column with your own.
"""

import tempfile
from pathlib import Path

from vega_datasets import local_data

import transferops as to

signal = to.read_signal(local_data.seattle_weather.filepath, column="temp_max")

# %%
# Analyse it
# ----------
# The result prints the finding, and then the details. An array or a pandas series can be used in
# place of a file.

result = to.analyze(signal)
print(result)

# %%
# It finds a cool and a warm state, and warns that they follow a season: the year drives them, and
# not chance. You can override any choice; ``clusters=3`` would add a mild state.

print(result.clustering)
to.plot.overview(result)

# %%
# Use the model
# -------------
# ``result.kernel`` is the distribution of tomorrow's value, given today's. Everything is in the
# file's units, here degrees Celsius and days.

kernel = result.kernel
print("The day after 30 °C, 90% lies in", kernel.forecast(30).quantile([0.05, 0.95]).round(1))
print("A simulated week:", kernel.walk(6, start=30, rng=0).round(1))
to.plot.forecast(result, start=30, steps=30)

# %%
# The model knows the temperature and not the date, so the bands keep widening. With a list of
# recent days as ``start``, it would use all of them.
#
# Save it
# -------
# The report is one HTML page. The model and the cluster of every row are written beside it, and
# the model loads without the data.

with tempfile.TemporaryDirectory() as folder:
    to.report(result, folder)
    print(sorted(file.name for file in Path(folder).iterdir()))
    restored = to.load(Path(folder, "model.npz"))

print(restored.clustering.predict([5.0, 25.0]))

# %%
# The :doc:`command </command>` does the same from a shell:
#
# .. code-block:: console
#
#    $ transferops analyze seattle-weather.csv --column temp_max --clusters 2 --out results
