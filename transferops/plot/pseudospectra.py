"""The figure of an operator's pseudospectra."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..operators.base import Operator
from ..operators.dispatch import discretization_of
from ..operators.properties import kind_of
from ..spaces.domains import Array
from ..spectral.conditioning import smallest_singular_values, triangular_form
from . import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 81  # along each axis; an odd number puts a row on the real axis
_MARGIN = 0.3  # around the numerical range, as a share of the norm
_LEVELS = (1e-8, 1e-6, 1e-4, 1e-3, 1e-2, 0.03, 0.1, 0.2)  # the default, for the norm 1
_MOST_NODES = 400  # a finer grid changes the picture only close to zero


def pseudospectrum(
    operator: Operator,
    *,
    levels: ArrayLike | None = None,
    extent: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    r"""Draw the eigenvalues, and contours of :math:`\sigma_\min(zI - A)` in the complex plane.

    The contour at :math:`\varepsilon` encloses the eigenvalues of all operators within the distance
    :math:`\varepsilon` of A, in the norm of A's target space. For a normal operator it consists of
    circles of that radius. Wider contours show eigenvalues that are sensitive to noise. For a
    Markov operator the unit circle is dashed.

    Parameters
    ----------
    operator : Operator
        An operator of a known kernel, which is discretised on about 400 nodes, or a projection.
    levels : array_like, optional
        The positive values of :math:`\varepsilon`. By default they span several powers of ten.
    extent : array_like, optional
        The smallest and largest real part, then imaginary part. The default shows all contours.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is created.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> to.plot.pseudospectrum(to.Koopman(to.examples.quadruple_peak())).get_xlabel()
    'real part'
    """
    from matplotlib import colormaps

    if not isinstance(operator, Operator):
        raise InputError(
            f"A pseudospectrum needs an operator, not {type(operator).__name__}. Pass one such as "
            "Koopman(graphon), or Koopman(data).galerkin(basis)."
        )
    matrix = discretization_of(operator).square_matrix(operator, _MOST_NODES)
    triangle, values = triangular_form(matrix)
    norm, markov = float(np.linalg.norm(triangle, 2)) or 1.0, kind_of(operator).is_markov
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
    # The contour at any level lies within that distance of the numerical range.
    parts = (triangle + triangle.conj().T) / 2, (triangle - triangle.conj().T) / 2j
    across, upwards = (np.linalg.eigvalsh(part)[[0, -1]] for part in parts)
    shown = np.concatenate([values, across + 1j * upwards, circle if markov else []])
    heights = _levels(levels, norm)
    left, right, bottom, top = _extent(extent, shown, max(_MARGIN * norm, heights[-1]))
    x, y = np.linspace(left, right, _POINTS), np.linspace(bottom, top, _POINTS)
    # The picture of a real matrix is symmetric, so mirrored rows are computed once.
    mirrored = np.isrealobj(matrix) and np.isclose(bottom / (top - bottom), -0.5)
    rows = np.arange(_POINTS)
    needed, index = np.unique(np.maximum(rows, rows[::-1]) if mirrored else rows, False, True)
    sizes = smallest_singular_values(triangle, x + 1j * y[needed, None])[index]

    ax = style.axes(ax, 5.2, 4.2)
    shades = colormaps["Blues"](np.linspace(0.85, 0.15, len(heights)))
    bounds = np.log10([heights[0] / 10, *heights])
    logarithms = np.log10(np.maximum(sizes, heights[0] / 5))
    filled = ax.contourf(x, y, logarithms, bounds, colors=shades)
    title = r"smallest singular value of $zI - A$"
    bar = ax.figure.colorbar(filled, ax=ax, label=title, pad=0.025, aspect=24)
    bar.set_ticks(bounds.tolist(), labels=["0", *(f"{each:.3g}" for each in heights)])
    bar.outline.set_linewidth(0.5)
    ax.plot(values.real, values.imag, "o", ms=4, color=style.colors(2)[1], mec="black", mew=0.4)
    if markov:
        ax.plot(circle.real, circle.imag, color=style.GREY, lw=0.8, ls="--")
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    style.label(ax, "real part", "imaginary part")
    return ax


def _numbers(given: ArrayLike) -> Array:
    try:
        return np.ravel(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        return np.empty(0)


def _levels(levels: ArrayLike | None, norm: float) -> Array:
    if levels is None:
        return np.multiply(_LEVELS, float(f"{norm:.0e}"))
    heights = np.unique(_numbers(levels))
    if not len(heights) or not np.all((heights > 0) & (heights < np.inf)):
        raise InputError(f"levels must be positive numbers, not {levels!r}.")
    return heights


def _extent(extent: ArrayLike | None, shown: Array, margin: float) -> Array:
    if extent is None:
        ends = [shown.real.min(), shown.real.max(), shown.imag.min(), shown.imag.max()]
        return ends + margin * np.array([-1, 1, -1, 1])
    box = _numbers(extent)
    if len(box) != 4 or not (np.isfinite(box).all() and np.all(box[::2] < box[1::2])):
        raise InputError(f"extent must be four numbers (left, right, bottom, top), not {extent!r}.")
    return box
