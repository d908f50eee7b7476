r"""
4. Quadrature against data
==========================

A Galerkin projection needs integrals. A known graphon gives them by quadrature, and a walk as
averages. The expression is the same, so the two are easy to compare, and the error has
three sources: the finite walk, the dictionary and the quadrature rule.
"""

import matplotlib.pyplot as plt
import numpy as np
import quadpy

import transferops as to

plt.style.use("tableau-colorblind10")

graphon = to.examples.triple_peak()
basis = to.Gaussians(20, bandwidth=0.05)


def observe(steps, rng):
    walk = graphon.kernel.walk(steps, rng=rng)
    return to.Trajectories(walk, domain=graphon.domain, reversible=True)


K = to.Koopman(graphon)
projected = K.galerkin(basis).eig(3)
learned = to.Koopman(observe(20_000, rng=0)).galerkin(basis).eig(3)

print(to.compare(projected, learned))
to.plot.comparison(projected, learned)

# %%
# The length of the walk
# ----------------------
# Data converges to the projection at the Monte Carlo rate: a hundred times as many steps give one
# more digit. Throughout, the error is the largest among the three leading eigenvalues.


def error(operator, truth):
    return np.abs(operator.eig(3).values - truth.values).max()


def frame(xlabel, xscale="log"):
    _, ax = plt.subplots(figsize=(6.5, 3.8), layout="constrained")
    ax.set(xlabel=xlabel, ylabel="error of the eigenvalues", xscale=xscale, yscale="log")
    return ax


lengths = np.array([1_000, 4_000, 16_000, 64_000, 256_000])
errors = [
    [error(to.Koopman(observe(m, rng)).galerkin(basis), projected) for rng in range(12)]
    for m in lengths
]
ax = frame("steps m")
ax.plot(lengths, errors, ".", color="silver")
ax.plot(lengths, np.mean(errors, axis=1), "o-", label="mean of 12 walks")
ax.plot(lengths, lengths**-0.5, "k--", label=r"$1 / \sqrt{m}$")
ax.legend()

# %%
# The dictionary
# --------------
# With no dictionary, ``eig`` refines its quadrature until the values converge, which gives the
# true values. The eigenfunctions are smooth, and smooth dictionaries approach them much faster than
# indicators do. The Gaussians level off, because they do not quite span the constants.

exact = K.eig(3)
print(exact)

sizes = [5, 10, 20, 40, 80]
ax = frame("functions in the dictionary", "linear")
for family, marker in zip([to.Indicators, to.Gaussians, to.BSplines, to.Legendre], "os^d"):
    errors = [error(K.galerkin(family(n)), exact) for n in sizes]
    ax.plot(sizes, errors, marker=marker, label=family.__name__)
ax.legend()

# %%
# The quadrature rule
# -------------------
# ``galerkin`` also takes a fixed rule: Gauss-Legendre, or a scheme of quadpy, which comes with the
# ``quadpy`` extra. Each is repeated in more and more panels. Once the peaks are resolved, rules of
# high order reach rounding error, while the error of Simpson's rule follows a power law.

schemes = {
    "Simpson (quadpy)": quadpy.c1.newton_cotes_closed(2),
    "Clenshaw-Curtis (quadpy)": quadpy.c1.clenshaw_curtis(9),
    "Gauss-Patterson (quadpy)": quadpy.c1.gauss_patterson(3),
}
ax = frame("nodes")
for (name, scheme), marker in zip(schemes.items(), "os^"):
    size = len(scheme.weights)
    panels = np.array([45, 90, 180, 360, 720]) // size
    rules = [to.Quadrature.from_quadpy(scheme, n) for n in panels]
    errors = [error(K.galerkin(basis, rule), projected) for rule in rules]
    ax.plot(size * panels, errors, marker=marker, label=name)

panels = np.array([3, 6, 12, 24, 48])
rules = [to.Quadrature.gauss_legendre(15, n) for n in panels]
errors = [error(K.galerkin(basis, rule), projected) for rule in rules]
ax.plot(15 * panels, errors, marker="d", label="Gauss-Legendre")
ax.set_xticks(15 * panels, 15 * panels)
ax.set_xticks([], minor=True)
ax.legend()

# %%
# For a walk of 20,000 steps and 20 Gaussians, the sampling error is by far the largest.
# More data would help; more functions would not.
#
# Graphons with a jump or a kink
# ------------------------------
# The half graphon jumps along a line, and min(x, y) has a kink along the diagonal. The quadrature
# finds such curves and follows them, so the eigenvalues are exact to rounding.

classical = {
    "half graphon": to.Graphon(lambda x, y: x + y <= 1),
    "min(x, y)": to.Graphon(np.minimum),
}
for name, w in classical.items():
    print(f"{name}: 1 / eigenvalues =", (1 / to.Koopman(w).eig(4).values).round(11))

# %%
# `transferops.compare` also takes two operators, and gives the norm of their difference. It falls
# with the length of the walk, until the part that six polynomials cannot hold is all that is left.

ax = frame("steps m")
for (name, w), marker in zip(classical.items(), "os"):
    operator, few = to.Koopman(w), to.Legendre(6)
    walks = (to.Trajectories(w.kernel.walk(m, rng=0), domain=w.domain) for m in lengths)
    distances = [to.compare(to.Koopman(x).galerkin(few), operator).distance for x in walks]
    (line,) = ax.plot(lengths, distances, marker=marker, label=name)
    ax.axhline((operator - operator.galerkin(few)).norm(), color=line.get_color(), linestyle=":")
ax.set_ylabel("distance from the exact operator")
ax.legend()
