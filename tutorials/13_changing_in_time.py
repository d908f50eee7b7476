r"""
13. Graphons that change in time
================================

Clusters may split, merge, appear and vanish. Here one well of a graphon splits in two, while
another stays as it is. We find the split from the formula, from walkers, and from sampled graphs.
"""

import matplotlib.pyplot as plt
import numpy as np

import transferops as to


def graphon(separation):
    def peak(x, y, center):
        return np.exp(-((x - center) ** 2 + (y - center) ** 2) / 0.01)

    def w(x, y):
        halves = peak(x, y, 0.33 - separation) + peak(x, y, 0.33 + separation)
        return 0.002 + 0.45 * halves + 0.9 * peak(x, y, 0.85)

    return to.Graphon(w)


graphons = [graphon(separation) for separation in np.linspace(0, 0.18, 10)]

figure, axes = plt.subplots(1, 3, figsize=(11, 3.1), layout="constrained")
for ax, step in zip(axes, (0, 4, 9)):
    to.plot.graphon(graphons[step], ax=ax).set_title(f"Step {step}")

# %%
# By quadrature
# -------------
#
# Ten steps join eleven *views*. The walk starts from the uniform density, and each step carries the
# density of one view to the next. The spatio-temporal operator ``C`` couples all the views.

evolution = to.Evolution(graphons)
C = to.SpatioTemporal(evolution)
spectrum = C.eig(4)
print(spectrum)

# %%
# Each eigenvalue has one function for each view. The first tells the two wells apart at all times,
# and the second is the same with a change of sign in time. The third appears with the split.

x = np.linspace(0, 1, 200)
figure, axes = plt.subplots(1, 3, figsize=(11, 3.1), layout="constrained", sharey=True)
for index, ax in enumerate(axes):
    table = np.array([functions(x)[:, index] for functions in spectrum.functions])
    image = ax.pcolormesh(range(evolution.n_views), x, table.T, cmap="RdBu", vmin=-3, vmax=3)
    ax.set(title=f"Eigenvalue {spectrum.values[index]:.3f}", xlabel="view")
axes[0].set_ylabel("x")
figure.colorbar(image)

# %%
# The clusters keep their labels from view to view, and the events say what happens to them.

print(C.cluster())

# %%
# From data
# ---------
#
# Now we see only where 20,000 walkers are in each view, or one graph of 600 nodes for each step.

rng = np.random.default_rng(0)
snapshots = [rng.random(20_000)]
for step in graphons:
    snapshots.append(step.kernel.walk(1, snapshots[-1], rng, walkers=20_000)[:, 1])

observed = to.SpatioTemporal(to.Evolution.from_snapshots(snapshots))
sampled = to.SpatioTemporal(to.Evolution([step.sample_graph(600, rng) for step in graphons]))
print(observed.galerkin(to.Gaussians(20)).eig(4))

figure, axes = plt.subplots(3, 1, figsize=(8, 9), layout="constrained")
for ax, name, operator in zip(axes, ["Quadrature", "Walkers", "Graphs"], [C, observed, sampled]):
    to.plot.evolution(operator, ax=ax).set_title(name, loc="left")
    print(f"{name:11}", *operator.cluster().events)

# %%
# The steps are operators
# -----------------------
#
# Each step is a Koopman operator, and they compose. This is the probability that a walker ends in
# the left one of the new wells, for a start in each of the two first wells.

whole = evolution.steps[0]
for step in evolution.steps[1:]:
    whole = whole @ step
print(whole(lambda y: y < 0.33)([0.33, 0.85]).round(3))
