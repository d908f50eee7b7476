r"""
3. Composing operators
======================

Operators are written as on paper, and nothing is computed until one is applied or decomposed.
:doc:`/mathematics` defines them all.
"""

import matplotlib.pyplot as plt
import numpy as np

import transferops as to

plt.style.use("tableau-colorblind10")

graphon = to.examples.quadruple_peak()
K, T, P = to.Koopman(graphon), to.Reweighted(graphon), to.PerronFrobenius(graphon)
I = to.Identity(K.source)

# %%
# Applying them
# -------------
# :math:`\mathcal{P}` moves a density one step forward. Here a narrow peak moves around the cycle.
# :math:`\mathcal{K}` looks ahead: :math:`\mathcal{K}^n f(x)` is the mean of :math:`f` after
# :math:`n` steps from :math:`x`.

bump = to.Function(lambda x: np.exp(-(((x - 0.15) / 0.05) ** 2)))
rho = bump / bump.integral()
f = to.Function(lambda x: x > 0.6)

x = np.linspace(0, 1, 400)
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for n in range(4):
    left.plot(x, (P**n)(rho)(x), label=f"n = {n}")
for n in (1, 5, 20, 100):
    right.plot(x, (K**n)(f)(x), label=f"n = {n}")
left.set(xlabel="x", title=r"$P^n \rho$: the density after n steps")
right.set(xlabel="x", title=r"$K^n f$: the chance of ending above 0.6")
left.legend()
right.legend()

# %%
# Adjoint and dual
# ----------------
# The adjoint is taken in the operator's weighted spaces, and the dual with no weight.

print(K.adjoint == T, K.dual == P)
print(K.target.inner(rho, K(f)), K.source.inner(T(rho), f))
print((rho * K(f)).integral(), (P(rho) * f).integral())

# %%
# Algebra
# -------
# ``simplify`` collects terms and restores names. It knows that :math:`\mathcal{T} = \mathcal{K}`
# only for a reversible walk.

print((K @ K.adjoint + I - K).simplify())
print(((I - K) @ (I + K)).simplify())

symmetric = to.examples.triple_peak()
print(to.ForwardBackward(graphon) == K**2)
print(to.ForwardBackward(symmetric) == to.Koopman(symmetric) ** 2)

# %%
# Every operator knows its spaces. Away from equilibrium :math:`\mathcal{K}` maps one space to
# another, so it cannot be squared.

uniform = to.Koopman(graphon, reference=lambda x: 1)
try:
    uniform @ uniform
except to.SpaceError as error:
    print(error)

# %%
# Any expression is an operator
# -----------------------------
# The lazy walk waits half of the time, which takes each eigenvalue halfway to 1. Solving
# :math:`(\mathcal{I} - 0.9 \mathcal{K}) u = f` sums the discounted future values,
# :math:`u = \sum_n 0.9^n \mathcal{K}^n f`.

basis = to.BSplines(30)
print(K.eig(2).values, ((I + K) / 2).galerkin(basis).eig(2).values)
print((I - 0.9 * K).solve(f)([0.15, 0.75]))

# %%
# The order of projecting and multiplying
# ---------------------------------------
# A product of projections discards the part outside the span of the dictionary between the two
# steps. With a known graphon we can also project the product as a whole. With data we cannot, so
# the dictionary has to be large enough for the difference to vanish.

for basis in (to.Legendre(4), to.Legendre(8), to.Legendre(32)):
    whole = (K @ T).galerkin(basis)
    stepwise = K.galerkin(basis) @ T.galerkin(basis)
    a, b = whole.eig(2).values[1], stepwise.eig(2).values[1]
    print(f"{basis!r:13} second eigenvalue: whole {a:.4f}, stepwise {b:.4f}")
