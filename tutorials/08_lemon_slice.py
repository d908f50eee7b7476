r"""
8. The lemon slice
==================

A particle diffuses in a ring of five wells, while a force at right angles to the gradient makes it
circulate:

.. math:: dX = (M - I) \nabla V(X) \, dt + \sqrt{2 / \beta} \, dW, \qquad
          V = \cos 5\omega + 10 (r - 1)^2.

Here :math:`r` and :math:`\omega` are polar coordinates, :math:`M` is a quarter turn and
:math:`\beta = 2`. We sample it every 0.1 units of time and redraw figure 5 of the paper. Then we
compare what the samples say with the spectrum of the equation itself.
"""

import matplotlib.pyplot as plt
import numpy as np

import transferops as to


def potential(x):
    x1, x2 = x[..., 0], x[..., 1]
    return np.cos(5 * np.arctan2(x2, x1)) + 10 * (np.hypot(x1, x2) - 1) ** 2


# The same process is to.examples.lemon_slice_diffusion().
square = to.Interval(-2, 2) * to.Interval(-2, 2)
lemon = to.Diffusion.langevin(potential, beta=2, domain=square, rotation=[[0, 1], [-1, 0]])
positions = lemon.walk(100_000, dt=0.1, rng=1)


def panels(*titles):
    _, axes = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
    for ax, title in zip(axes, titles):
        ax.set_title(title, loc="left")
    return axes


x1, x2 = np.meshgrid(*2 * [np.linspace(-1.6, 1.6, 240)])
V = potential(np.stack([x1, x2], axis=-1))
V2, V1 = np.gradient(V, x2[:, 0], x1[0])

figure, ax = plt.subplots(figsize=(5.6, 4.6), layout="constrained")
filled = ax.contourf(x1, x2, V, np.linspace(-1, 4, 11), cmap="Blues_r", extend="max")
ax.streamplot(x1, x2, V2 - V1, -V1 - V2, color="grey", linewidth=0.5, arrowsize=0.7)
ax.plot(*positions[:600].T, color="#e69f00", linewidth=0.6)
ax.set(xlabel="x1", ylabel="x2", aspect="equal", title="5(a) Potential, drift and a path")
figure.colorbar(filled, label="V")

# %%
# As an angle
# -----------
# The radius relaxes quickly, so the angle describes the slow dynamics. Its domain is a
# `transferops.Circle`. On an interval, the well at ±180° would be cut in two.

angle = np.degrees(np.arctan2(positions[:, 1], positions[:, 0]))
name = ("angle (°)",)
data = to.Trajectories(to.Signal(angle, name), domain=to.Circle(-180, 180))
svd = to.Reweighted(data).galerkin(to.Fourier(51)).svd(10)
wells = svd.cluster()
print(wells)

to.plot.signal(to.Signal(angle[:5000], name), wells).set_title("5(b)", loc="left")

# %%
# Five singular values lie near 1, and the boundaries fall on the barriers, at multiples of 72°.
# At rank 5 the transition density has a block for each well. The one at ±180° is spread over
# the four corners. Orange marks where the series is slightly negative.

left, right = panels("5(c)", "5(f) p, rank 5")
to.plot.spectrum(svd, ax=left)
to.plot.transition_density(svd, rank=5, ax=right)

# %%
# Each singular function is nearly constant in a well. The left and the right ones look alike,
# because a step seldom leaves its well.

left, right = panels("5(d)", "5(e)")
to.plot.functions(svd, "left", index=range(5), clustering=wells, ax=left)
to.plot.functions(svd, "right", index=range(5), clustering=wells, ax=right)

# %%
# In the plane
# ------------
# We need not know that the angle is the slow coordinate. With a tensor product of
# dictionaries, the same expression runs on the positions and finds the same wells.

basis = to.Gaussians(12) * to.Gaussians(12)
svd_plane = to.Reweighted(to.Trajectories(positions)).galerkin(basis).svd(10)
print("angle:", svd.values[:6].round(3))
print("plane:", svd_plane.values[:6].round(3))

left, right = panels("The second singular function", "The clusters")
to.plot.functions(svd_plane, index=1, ax=left)
to.plot.clusters(svd_plane, ax=right)

# %%
# From the equation
# -----------------
# The generator needs no samples. Its eigenvalues are rates: over a time t, an eigenfunction is
# multiplied by :math:`e^{t \lambda}`. Their imaginary parts come from the circulation.

exact = to.KoopmanGenerator(lemon).eig(5)
print(exact)

left, right = panels("The invariant density", "The clusters of the generator")
left.contourf(x1, x2, lemon.invariant_density(np.stack([x1, x2], axis=-1)), cmap="Blues")
left.set(xlabel="x1", ylabel="x2")
to.plot.clusters(exact.cluster(5), ax=right)

# %%
# The timescales of the generator are in units of time, and those of data count samples. The walk
# changes its well about 2,000 times, which leaves an error of 3%. Ignoring the radius makes the
# learned timescales about 6% too long.

learned = to.Koopman(data).galerkin(to.Fourier(51)).eig(5)
print("by quadrature:", exact.timescales[1:].round(2))
print("from data:    ", (0.1 * learned.timescales[1:]).round(2))
