r"""
2. Graphons and their random walks
==================================

A graphon :math:`w(x, y) \ge 0` is the weight of the edge from :math:`x` to :math:`y` in a graph
with a vertex at every point of an interval. A walker at :math:`x` picks its next vertex with the
density

.. math:: p(x, y) = \frac{w(x, y)}{d_\mathrm{out}(x)}, \qquad
          d_\mathrm{out}(x) = \int w(x, y) \, dy.

This tutorial draws figure 1 of the paper.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import transferops as to


def draw(graphon, clustering, panels):
    layout = [["w", "p"], ["walk", "walk"]]
    _, ax = plt.subplot_mosaic(layout, figsize=(9, 6.2), height_ratios=[3, 2], layout="constrained")
    to.plot.graphon(graphon, ax=ax["w"])
    to.plot.transition_density(graphon, ax=ax["p"])
    to.plot.signal(graphon.kernel.walk(2000, rng=1), clustering, ax=ax["walk"])
    for each, letter in zip(ax.values(), panels):
        each.set_title(f"1({letter})", loc="left")


# %%
# A symmetric graphon
# -------------------
# The triple peak has its weight on the diagonal, so a walker stays near one peak before it moves
# to another. Dividing by the degree stretches each peak into a band. The colours of the walk are
# the clusters of :doc:`tutorial 5 <05_triple_peak>`.

triple = to.examples.triple_peak()
draw(triple, to.Koopman(triple).eig(3).cluster(), "abc")

# %%
# Symmetry makes the walk reversible, with the invariant density :math:`\pi = d / Z`.

x = np.array([0.2, 0.5, 0.8])
print(triple.is_symmetric, triple.kernel.is_reversible)
print(triple.kernel.invariant_density(x), triple.degree(x) / triple.Z)

# %%
# A directed graphon
# ------------------
# Three peaks of the quadruple peak lie off the diagonal. They move the walker in a cycle, from
# 0.15 to 0.3 to 0.45 and back. Only the fourth peak is metastable.

quadruple = to.examples.quadruple_peak()
print(quadruple.is_symmetric, quadruple.kernel.is_reversible)
draw(quadruple, to.Reweighted(quadruple).svd(4).cluster(), "def")

# %%
# Your own graphon
# ----------------
# You can use any function of two points, on an interval, a circle or a box. This one links nearby
# angles, and its eigenvalues are 1, 0.4 and 0.4.

ring = to.Graphon(lambda x, y: (1 + 0.8 * np.cos(x - y)) / 2, to.Circle(0, 2 * np.pi))
print(to.Koopman(ring).eig(3))

# %%
# A finite graph is a graphon that is constant on blocks. Here is Zachary's karate club, split in
# two by its slowest eigenfunction.

club = to.Graphon.from_graph(nx.karate_club_graph())
print(*to.Koopman(club).eig(2, which="largest").cluster(2).members, sep="\n")
to.plot.graphon(club)
