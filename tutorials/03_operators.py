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
L = to.Laplacian(graphon)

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
# only for a reversible walk. A number in a sum stands for a multiple of the identity.

print((K @ K.adjoint + 1 - K).simplify())
print(((1 - K) @ (1 + K)).simplify())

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
# Inverses and resolvents
# -----------------------
# The inverse of :math:`\mathcal{I} - 0.9 \mathcal{K}` sums the discounted future values,
# :math:`u = \sum_n 0.9^n \mathcal{K}^n f`. :math:`\mathcal{K}` smooths, so it has no inverse.

A = 1 - 0.9 * K
print((A.inverse @ f)([0.15, 0.75]), (A.inverse @ A).simplify())
try:
    K**-1
except to.UnavailableError as error:
    print(error)

# %%
# Continuous time
# ---------------
# A walker that jumps at random times, at rate 1, has the Koopman operator
# :math:`e^{-t \mathcal{L}}`. Its dual moves densities. The peak fades where it is, since some
# walkers have not jumped yet. On the right, the norm of the resolvent is large near the eigenvalues
# 0, 0.94 and 1.

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for t in (0.5, 2, 50):
    left.plot(x, (-t * L).exp().dual(rho)(x), label=f"t = {t}")
left.set(xlabel="x", title="The density at time t")
left.legend()
V = K.galerkin(to.BSplines(30))
z = np.linspace(-0.5, 1.5, 200)
right.semilogy(z, [V.resolvent(each + 0.01j).norm() for each in z])
right.set(xlabel="Re z", title="The norm of the resolvent at Im z = 0.01")
print(((-2 * L).exp() @ (-3 * L).exp()).simplify())

# %%
# Functions, traces and norms
# ---------------------------
# A self-adjoint operator has real powers and any other function. The trace of
# :math:`(\mathcal{K} \mathcal{T})^{1/2}` is the sum of the singular values. ``compare`` gives the
# norm of the difference between a learned operator and the exact one.

print(((K @ T) ** 0.5).trace(), K.svd(6).values.sum())
print(K.trace(), K.norm(), K.norm("hilbert-schmidt"))
for steps in (2_000, 200_000):
    data = to.Trajectories(graphon.kernel.walk(steps, rng=0))
    print(to.compare(to.Koopman(data).galerkin(to.BSplines(30)), K))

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
