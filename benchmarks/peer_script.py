"""The job of the command on the Eureka file, as a user of deeptime and scikit-learn writes it."""

import sys

import numpy as np
import pandas as pd
from deeptime.decomposition import VAMP
from sklearn.cluster import KMeans

series = pd.read_csv(sys.argv[1])["mean_temp_c"].to_numpy()
valid = ~np.isnan(series[:-1] + series[1:])
x, y = series[:-1][valid], series[1:][valid]
x, y = np.append(x, y), np.append(y, x)
centers, width = np.linspace(x.min(), x.max(), 20), 0.05 * np.ptp(x)
before, after = (np.exp(-((z[:, None] - centers) ** 2) / (2 * width**2)) for z in (x, y))
model = VAMP(dim=1, epsilon=1e-12).fit((before, after)).fetch_model()
labels = KMeans(2, n_init=10, random_state=0).fit_predict(model.transform(before))
order = np.argsort(x)
print(model.singular_values[:3], x[order][1:][np.diff(labels[order]) != 0])
