"""The standard dictionaries of n functions on an interval or a circle."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass

import numpy as np

from ..errors import InputError, whole_number
from ..spaces.domains import Axis
from ..spaces.families import Family
from ..spaces.partitions import Cells
from ..spaces.piecewise import Steps
from .basis_functions import FourierBasis, GaussianBasis, PolynomialBasis, SplineBasis
from .dictionaries import SizedDictionary


class Indicators(SizedDictionary):
    """The indicator functions of `n` equal boxes, which give Ulam's method.

    Parameters
    ----------
    n : int
        The number of functions.

    References
    ----------
    * S. M. Ulam, *A Collection of Mathematical Problems*, Interscience, 1960.

    Examples
    --------
    >>> to.Indicators(4).on(to.Interval(0, 1))(0.3)
    array([0., 1., 0., 0.])
    """

    def _along(self, axis: Axis) -> Family:
        return Steps(Cells.regular(axis, self.n))


@dataclass(frozen=True, repr=False)
class Gaussians(SizedDictionary):
    r"""Gaussians :math:`\exp(-r^2 / 2s^2)` of the distance r from evenly spaced centres.

    The centres include both ends of an interval; on a circle the functions are periodic. No
    constant is added, so the leading eigenvalue is slightly below 1.

    Parameters
    ----------
    n : int
        The number of functions.
    bandwidth : float, optional
        The width s as a fraction of the domain's length. The default is 1 / n.

    References
    ----------
    * S. Klus and J. J. Bramburger, "Learning graphons from data: Random walks, transfer operators,
      and spectral clustering".

    Examples
    --------
    >>> to.Gaussians(3, bandwidth=0.5).on(to.Interval(0, 1))(0.0).round(3)
    array([1.   , 0.607, 0.135])
    """

    bandwidth: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        width = self.bandwidth
        if width is not None and not (isinstance(width, numbers.Real) and 0 < width < math.inf):
            raise InputError(
                f"bandwidth must be a positive fraction of the domain's length, not {width!r}."
            )

    def _along(self, axis: Axis) -> Family:
        return GaussianBasis(axis, self.n, float(self.bandwidth or 1 / self.n))


class Legendre(SizedDictionary):
    """The Legendre polynomials of degree less than `n`, scaled to the domain.

    Parameters
    ----------
    n : int
        The number of functions.

    Examples
    --------
    >>> to.Legendre(3).on(to.Interval(0, 4))(3.0)
    array([ 1.   ,  0.5  , -0.125])
    """

    def _along(self, axis: Axis) -> Family:
        return PolynomialBasis(axis, self.n, orthogonal=True)


class Monomials(SizedDictionary):
    """The first `n` powers of the coordinate that runs from -1 to 1 across the domain.

    They span the same space as `Legendre`, which is better conditioned.

    Parameters
    ----------
    n : int
        The number of functions.
    """

    def _along(self, axis: Axis) -> Family:
        return PolynomialBasis(axis, self.n, orthogonal=False)


class Fourier(SizedDictionary):
    """The first `n` of the functions 1, cos t, sin t, cos 2t, sin 2t and so on.

    The angle t runs from 0 to 2π across the domain.

    Parameters
    ----------
    n : int
        The number of functions.
    """

    def _along(self, axis: Axis) -> Family:
        return FourierBasis(axis, self.n)


@dataclass(frozen=True, repr=False)
class BSplines(SizedDictionary):
    """B-splines on evenly spaced knots, which are periodic on a circle.

    Parameters
    ----------
    n : int
        The number of functions, which must exceed the degree.
    degree : int, optional
        The polynomial degree. Degree 1 gives hat functions.

    References
    ----------
    * C. de Boor, *A Practical Guide to Splines*, Springer, 1978.

    Examples
    --------
    >>> to.BSplines(3, degree=1).on(to.Interval(0, 2))(0.25)
    array([0.75, 0.25, 0.  ])
    """

    degree: int = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.n <= whole_number(self.degree, "degree", least=0):
            raise InputError(f"B-splines of degree {self.degree} need n > {self.degree}.")

    def _along(self, axis: Axis) -> Family:
        cells = self.n if axis.periodic else self.n - self.degree
        return SplineBasis(axis, np.linspace(axis.a, axis.b, cells + 1), self.degree)
