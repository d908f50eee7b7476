r"""
5. The triple peak
==================

From one walk of 20,000 steps we recover the three clusters of a symmetric graphon, its transition
density and the graphon itself. This is figure 2 of the paper.
"""

# sphinx_gallery_thumbnail_number = 3
import matplotlib.pyplot as plt
import numpy as np

import transferops as to

graphon = to.examples.triple_peak()
walk = graphon.kernel.walk(20_000, rng=0)
K = to.Koopman(to.Trajectories(walk, domain=graphon.domain, reversible=True))

smooth = K.galerkin(to.Gaussians(20, bandwidth=0.05)).eig(10)
boxes = K.galerkin(to.Indicators(100)).eig(10)


def panels(*titles):
    _, axes = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
    for ax, title in zip(axes, titles):
        ax.set_title(title, loc="left")
    return axes


# %%
# Three eigenvalues, three clusters
# ---------------------------------
# The graphon has rank 3. The eigenvalues after the third are sampling noise, of either sign,
# and ``cluster`` finds the gap automatically. The middle cluster is the easiest to leave.

clustering = smooth.cluster()
print(clustering)

left, right = panels("2(a)", "Steps between clusters")
to.plot.spectrum(smooth, ax=left)
to.plot.transition_matrix(clustering, ax=right)

# %%
# Indicators against Gaussians
# ----------------------------
# Both dictionaries find the same Koopman eigenfunctions :math:`\varphi_\ell`, nearly constant in
# each cluster. The 100 indicators (thin, dark) have more coefficients to estimate than the 20
# Gaussians (broad, pale), and are noisier. Multiplying by :math:`\pi` gives the Perron-Frobenius
# eigenfunctions, the first of which is the invariant density; the true one is dashed.

left, right = panels("2(b)", "2(c)")
to.plot.functions(smooth, index=[0, 1, 2], ax=left)
plt.setp(left.lines, linewidth=5, alpha=0.3, label=None)
to.plot.functions(boxes, index=[0, 1, 2], clustering=clustering, ax=left)

to.plot.functions(smooth, "densities", index=[0, 1, 2], clustering=clustering, ax=right)
x = np.linspace(0, 1, 400)
right.plot(x, graphon.kernel.invariant_density(x), "k--", linewidth=1)

# %%
# Rank 3 against rank 2
# ---------------------
# The eigenfunctions reconstruct the graphon, up to a factor, and the transition density:
#
# .. math:: w(x, y) \propto \sum_\ell \lambda_\ell \hat\varphi_\ell(x) \hat\varphi_\ell(y), \qquad
#           p(x, y) = \sum_\ell \lambda_\ell \varphi_\ell(x) \hat\varphi_\ell(y).
#
# Three terms reproduce the figures of :doc:`tutorial 2 <02_graphons>`. Orange marks, on a
# magnified scale, where the series is negative; ``smooth.kernel(3)`` is never negative.

left, right = panels("2(d) w, rank 3", "2(e) p, rank 3")
to.plot.graphon(smooth, rank=3, ax=left)
to.plot.transition_density(smooth, rank=3, ax=right)

# %%
# With two terms the middle peak is gone.

left, right = panels("2(f) w, rank 2", "The true w")
to.plot.graphon(smooth, rank=2, ax=left)
to.plot.graphon(graphon, ax=right)

# %%
# Kinetics
# --------
# The learned kernel answers the same questions as the true one. From 0.5, what is the probability
# of reaching the right peak before the left? From 0.2, how many steps does it take to get there?

A, B = to.Interval(0, 0.3), to.Interval(0.7, 1)
for name, p in [("true", graphon.kernel), ("learned", smooth.kernel(3))]:
    q, t = p.committor(A, B), p.mean_first_passage_time(B)
    print(f"{name:8} chance {q(0.5):.3f}, {t(0.2):.1f} steps")
