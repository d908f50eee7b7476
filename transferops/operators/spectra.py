"""The choice of the discretization, and the one driver of `eig` and `svd` on top of it."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..spaces.domains import Array
from ..spaces.functions import Function
from ..spaces.l2 import base_of
from ..spectral.decompositions import Decomposition, EigenDecomposition, SingularValueDecomposition
from ..spectral.systems import Eigensystem, SingularSystem
from .base import GalerkinOperator, Operator
from .discretization import Discretization, SpectralProblem, offered_by
from .dispatch import decomposition_of, discretization_of, has_positive_form, image_of
from .expressions import leaves, unwrapped
from .galerkin import Galerkin
from .integral import KernelOperator, kernel_function
from .nystrom import Nystrom
from .transfer import Transfer
from .user_defined import apply_in_turn, has_user_defined

_OVERSHOOT = 1e-7  # how far rounding in a whitened dictionary can push a value past 1


offered_by.register(Transfer, lambda A: A.process.discretization)
offered_by.register(KernelOperator, lambda A: offered_by(kernel_function(A)))
offered_by.register(GalerkinOperator, lambda A: Galerkin())


@discretization_of.register
def _choose(operator: Operator) -> Discretization:
    """Take the first that is offered and serves the whole expression, and else quadrature.

    Spaces come first, since on a space of samples nothing else is possible.
    """
    parts = [unwrapped(leaf) for leaf in leaves(operator)]
    spaces = [base_of(space) for part in parts for space in (part.source, part.target)]
    offers = dict.fromkeys(filter(None, map(offered_by, [*spaces, *parts])))
    return next((offer for offer in offers if offer.serves(operator)), Nystrom())


@image_of.register
def _image(operator: Operator, f: Function) -> Function:
    image = apply_in_turn(operator, f) if has_user_defined(operator) else None
    return image or discretization_of(operator).apply(operator, f)


@decomposition_of.register
def _decompose(operator: Operator, k: int | None, which: str | None) -> Decomposition:
    discretization = discretization_of(operator)
    problem = discretization.pose(operator, k, which)
    modes = discretization.modes(problem)
    fields: dict[str, Any] = {
        "values": _within_bounds(modes.values, problem),
        "all_values": modes.all_values,
        "error": modes.error,
        "dimension": modes.dimension,
        "noise": problem.dynamics.noise_level(modes.dimension),
        "source": operator.source,
        "target": operator.target,
        "dynamics": problem.dynamics,
        "outputs": modes.outputs,
        "inputs": modes.inputs,
        "residuals": modes.residuals,
        "conditions": modes.conditions,
    }
    if modes.partners is None:
        return SingularValueDecomposition(SingularSystem(**fields))
    return EigenDecomposition(Eigensystem(**fields, left_functions=modes.partners))


def _within_bounds(values: Array, problem: SpectralProblem) -> Array:
    """Undo rounding across a bound that the operator's form guarantees."""
    if has_positive_form(problem.operator):
        values = np.maximum(values, 0)
    if problem.dynamics.kind.is_markov:
        moduli = np.abs(values)
        values = values / np.where((moduli > 1) & (moduli < 1 + _OVERSHOOT), moduli, 1)
    return values
