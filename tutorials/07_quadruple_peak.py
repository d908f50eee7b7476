r"""
7. The quadruple peak
=====================

A walk on a directed graphon is not reversible. Its eigenvalues may be complex, and the singular
functions of :math:`\mathcal{T}` take the place of eigenfunctions. They find *coherent* sets:
walkers that start in one set move together, though not necessarily within it. This is figure 4
of the paper.
"""

# sphinx_gallery_thumbnail_number = 3
import matplotlib.pyplot as plt
import numpy as np

import transferops as to

graphon = to.examples.quadruple_peak()
walk = graphon.kernel.walk(20_000, rng=0)
data = to.Trajectories(walk, domain=graphon.domain)
basis = to.Gaussians(20, bandwidth=0.05)

svd = to.Reweighted(data).galerkin(basis).svd(10)
clustering = svd.cluster()


def panels(*titles):
    _, axes = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
    for ax, title in zip(axes, titles):
        ax.set_title(title, loc="left")
    return axes


# %%
# Four singular values are clearly above the noise. Among the Koopman eigenvalues, the cycle of
# three steps appears as a complex pair about a third of a turn from the positive axis.

left, right = panels("4(a)", "Koopman eigenvalues")
to.plot.spectrum(svd, ax=left)
to.plot.spectrum(to.Koopman(data).galerkin(basis).eig(4), ax=right)

# %%
# The right singular functions :math:`v_\ell` describe where a step begins, and are the ones that
# are clustered. The left ones :math:`u_\ell` describe where it ends.

left, right = panels("4(b)", "4(c)")
to.plot.functions(svd, "left", index=range(4), clustering=clustering, ax=left)
to.plot.functions(svd, "right", index=range(4), clustering=clustering, ax=right)

# %%
# They reconstruct :math:`p(x, y) = \sum_\ell \sigma_\ell v_\ell(x) u_\ell(y) \nu(y)`. Four terms
# show the cycle, and two only separate it from the fourth peak. The graphon cannot be recovered,
# since :math:`c(x) w(x, y)` has the same walk for every positive :math:`c`.

left, right = panels("4(d) p, rank 4", "4(e) p, rank 2")
to.plot.transition_density(svd, rank=4, ax=left)
to.plot.transition_density(svd, rank=2, ax=right)

# %%
# What assuming reversibility loses
# ---------------------------------
# Counting each pair in reverse too sends the walker around the cycle both ways. The complex pair
# turns into two negative eigenvalues, and only two metastable clusters remain.

mirrored = to.Trajectories(walk, domain=graphon.domain, reversible=True)
spectrum = to.Koopman(mirrored).galerkin(basis).eig(4)
print(spectrum.values.round(3), spectrum.cluster(), sep="\n")

left, right = panels("4(f) p, rank 4, taken as reversible", "The true p")
to.plot.transition_density(spectrum, rank=4, ax=left)
to.plot.transition_density(graphon, ax=right)

# %%
# `transferops.analyze` tests for reversibility, and so avoids this mistake.

print(to.analyze(walk).choices[0])

# %%
# The steps between clusters
# --------------------------
# Here are three versions of the probabilities, in per cent: by quadrature on the graphon, counted
# on our walk, and as the paper prints them.

exact = to.Reweighted(graphon).svd(4).cluster()
paper = [
    [7.8, 76.1, 15.4, 0.7],
    [12.8, 24.2, 58.1, 4.9],
    [60.8, 16.1, 8.6, 14.5],
    [2.1, 0.4, 1.9, 95.6],
]
matrices = [100 * exact.transition_matrix, 100 * clustering.transition_matrix, np.array(paper)]

print(f"{'exact':>20}{'this walk':>26}{'the paper':>26}")
for rows in zip(*matrices):
    print("      ".join("".join(f"{c:5.1f}" for c in row) for row in rows))
ours, theirs = (np.abs(m - matrices[0]).max() for m in matrices[1:])
print(f"Furthest from exact: this walk {ours:.1f}, the paper {theirs:.1f}")

# %%
# All three show the cycle 0, 1, 2 and the metastable cluster 3. Our walk differs from the exact
# matrix by sampling noise. The paper's matrix differs by more, up to 11 percentage points; see
# :doc:`/accuracy`.
