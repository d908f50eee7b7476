"""Operators that are made of given functions: multiplications, and those of finite rank."""

from __future__ import annotations

import numpy as np

from ..errors import InputError
from ..spaces.domains import UNIT_INTERVAL, same_domain
from ..spaces.families import Family, Joined, Parts
from ..spaces.functions import Function, FunctionLike, as_function
from ..spaces.l2 import L2, lowered
from ..spectral.decompositions import Decomposition, system_of
from ..spectral.dynamics import OperatorKind
from .base import GalerkinOperator, as_space, projection_of
from .expressions import BuiltIn


class Multiplication(BuiltIn):
    r"""The operator :math:`\mathcal{M} g(x) = f(x) \, g(x)`.

    Parameters
    ----------
    f : callable or number
        The factor.
    space : L2
        The space that the operator acts on.

    Examples
    --------
    >>> float(to.Multiplication(lambda x: 2 * x, to.L2(1))(3)(0.5).round(12))
    3.0
    """

    def __init__(self, f: FunctionLike, space: L2) -> None:
        super().__init__(space, space, "M")
        self._factor = as_function(f, space.domain)

    @property
    def factor(self) -> Function:
        """The function f."""
        return self._factor

    def __repr__(self) -> str:
        return f"Multiplication({self.factor!r}, {self.source!r})"


class FiniteRank(BuiltIn):
    """The sum over l of ``outputs[l] * <inputs[l], .>``.

    In a space of densities, the functions are stored divided by the reference density.
    """

    def __init__(
        self,
        outputs: Family,
        inputs: Family,
        source: L2,
        target: L2,
        symbols: tuple[str, str] = ("A", "A"),
    ) -> None:
        super().__init__(source, target, symbols[0])
        self._terms, self._latex = (outputs, inputs), symbols[1]

    def __repr__(self) -> str:
        return f"<operator of rank {len(self._terms[0])} from {self.source!r} to {self.target!r}>"


class RankOne(FiniteRank):
    r"""The operator :math:`(s \otimes r) f = \langle r, f \rangle \, s`.

    Parameters
    ----------
    s, r : callable or number
        The function that is returned, and the function in the inner product.
    source : L2, optional
        The space of the inner product. By default it is unweighted, on the functions' domain.
    target : L2, optional
        The space that s lies in. The default is `source`.

    Examples
    --------
    >>> to.RankOne(lambda x: 2 * x, 1).eig(1).values.round(12)
    array([1.])
    """

    def __init__(
        self, s: FunctionLike, r: FunctionLike, source: L2 | None = None, target: L2 | None = None
    ) -> None:
        if source is None:
            known = (each.domain for each in (s, r, target) if isinstance(each, (Function, L2)))
            source = L2(next(known, UNIT_INTERVAL))
        target = source if target is None else target
        domain = same_domain(as_space(source).domain, as_space(target).domain)
        outputs = lowered(target, Joined((as_function(s, domain),)))
        inputs = lowered(source, Joined((as_function(r, domain),)))
        super().__init__(outputs, inputs, source, target, ("(s⊗r)", r"(s \otimes r)"))

    def __repr__(self) -> str:
        return f"RankOne(s, r, {self.source!r}, {self.target!r})"


class LowRank(FiniteRank):
    r"""The sum of the largest terms of a decomposition, such as :math:`\sum \sigma u \otimes v`.

    Parameters
    ----------
    decomposition : EigenDecomposition or SingularValueDecomposition
        The result of ``eig`` or ``svd``.
    rank : int, optional
        The number of terms. The default is all.

    Examples
    --------
    >>> K = to.Koopman(to.examples.triple_peak())
    >>> (K - to.LowRank(K.eig(3), rank=2)).svd(1).values.round(6)
    array([0.706001])
    """

    def __init__(self, decomposition: Decomposition, rank: int | None = None) -> None:
        if not isinstance(decomposition, Decomposition):
            raise InputError(f"LowRank takes the result of eig or svd, not {decomposition!r}.")
        outputs, inputs = system_of(decomposition).terms(rank)
        symbols = f"A[{len(outputs)}]", f"A_{{[{len(outputs)}]}}"
        is_real = system_of(decomposition).dynamics.kind is not OperatorKind.OTHER
        if is_real and np.iscomplexobj(decomposition.values):
            outputs, inputs = Parts(outputs), Parts(inputs)
        super().__init__(outputs, inputs, decomposition.source, decomposition.target, symbols)

    def __repr__(self) -> str:
        return f"LowRank({super().__repr__()})"


def terms_of(operator: FiniteRank | GalerkinOperator) -> tuple[Family, Family]:
    """Return the outputs and the inputs of any operator of finite rank."""
    if isinstance(operator, FiniteRank):
        return operator._terms
    projection = projection_of(operator)
    return projection.outputs, projection.inputs


def latex_of(operator: FiniteRank) -> str:
    """Return the symbol of an operator of finite rank in LaTeX."""
    return operator._latex
