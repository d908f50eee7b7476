"""Figures of eigenvalues, singular values, their functions, and pseudospectra."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, whole_number
from ..evolution.operator import SpatioTemporalDecomposition
from ..networks.result import GraphAnalysis
from ..operators.base import Operator
from ..operators.dispatch import discretization_of
from ..operators.properties import kind_of
from ..signals.result import Analysis, findings_of
from ..spaces.domains import Array
from ..spaces.points import as_given, lie_in
from ..spectral.clustering import Clustering
from ..spectral.comparison import compare, compared_functions
from ..spectral.conditioning import smallest_singular_values, triangular_form
from ..spectral.decompositions import Decomposition, EigenDecomposition, system_of
from . import style
from .scene import Scene, clustering_of, decomposition_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SYMBOLS_AND_TITLES = {
    "functions": (r"\varphi", "eigenfunction"),
    "densities": (r"\hat\varphi", "Perron–Frobenius eigenfunction"),
    "right": ("v", "right singular function"),
    "left": ("u", "left singular function"),
}
# An analysis may hold many values for its kernel. The figure shows this many leading ones, or one
# for each cluster if that is more, and any value that is significantly negative.
_SHOWN_VALUES = 10
# By default an analysis shows at least this many curves. More than the maximum are hard to read.
_MIN_CURVES, _MAX_CURVES = 3, 6
# The colour scale of a map ends at this quantile, so that outliers do not dominate it.
_COLOR_QUANTILE = 0.999

_POINTS = 81  # along each axis; an odd number puts a row on the real axis
_MARGIN = 0.3  # around the numerical range, as a share of the norm
_LEVELS = (1e-8, 1e-6, 1e-4, 1e-3, 1e-2, 0.03, 0.1, 0.2)  # the default, for the norm 1
_MOST_NODES = 400  # a finer grid changes the picture only close to zero


def spectrum(
    source: Analysis | GraphAnalysis | Decomposition | SpatioTemporalDecomposition,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw eigenvalues or singular values in order, or in the complex plane if some are complex.

    For an analysis, as many dots are filled as there are clusters. For that of a signal, the figure
    also shows 95% intervals and the noise level.

    Parameters
    ----------
    source : Analysis, GraphAnalysis or Decomposition
        The result of `analyze` or `analyze_graph`, or of an operator's ``eig`` or ``svd``.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is created.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> to.plot.spectrum(to.Koopman(to.examples.triple_peak()).eig(3)).get_ylabel()
    'eigenvalue'
    """
    found = source if isinstance(source, SpatioTemporalDecomposition) else decomposition_of(source)
    values, ax, color = found.values, style.axes(ax), style.colors(1)[0]
    if isinstance(source, GraphAnalysis):
        values = system_of(source.decomposition).all_values
    if np.iscomplexobj(values) and isinstance(found, Decomposition):
        ax.plot(values.real, values.imag, "o", color=color, mec="white", mew=0.5, zorder=3)
        if system_of(
            found
        ).dynamics.kind.is_markov:  # the unit circle means nothing for a generator
            circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
            ax.plot(circle.real, circle.imag, color=style.GREY, lw=0.8, ls="--")
            ax.set_aspect("equal")
        ax.grid(color="#e6e6e6")
        style.label(ax, "real part of the eigenvalue", "imaginary part")
        return ax
    shown = np.arange(n := len(values))
    if isinstance(source, Analysis):
        n, noise = source.clustering.n_clusters, findings_of(source).standard_errors.noise
        shown = shown[(shown < max(_SHOWN_VALUES, n)) | (values < -noise)]
    elif isinstance(source, GraphAnalysis):
        n = source.clustering.n_clusters
        ax.set_xlim(0.5, len(values) + 0.5)
    number, values = shown + 1, values[shown]
    ax.plot(number, values, "o", ms=5, color=color, mfc="white", zorder=3)
    ax.plot(number[:n], values[:n], "o", ms=5, color=color, zorder=4)
    if isinstance(source, Analysis):
        low, high = source.confidence_intervals().values[shown].T
        bars = np.maximum([values - low, high - values], 0)
        ax.errorbar(number, values, bars, ls="", color=color, lw=1, capsize=3, label="95% interval")
        ax.axhspan(-noise * source.reversible, noise, color="#e2e2e2", lw=0, label="noise")
        ax.set_ylim(min(low.min(), 0) - 0.05, max(high.max(), noise) + 0.05)
        style.legend(ax)
    ax.axhline(0, color=style.GREY, lw=0.6)
    _label_value_axes(ax, found)
    return ax


def _label_value_axes(ax: Axes, found: Decomposition | SpatioTemporalDecomposition) -> None:
    eigen = isinstance(found, (EigenDecomposition, SpatioTemporalDecomposition))
    style.label(ax, "number", "eigenvalue" if eigen else "singular value")
    style.whole_ticks(ax.xaxis)


def functions(
    source: Analysis | GraphAnalysis | Decomposition,
    which: Literal["functions", "densities", "left", "right"] | None = None,
    *,
    index: int | Sequence[int] | None = None,
    clustering: Clustering | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw eigenfunctions or singular functions as curves or, on a `Box`, one of them as a map.

    For a complex conjugate pair, the real part of one function and the imaginary part of the other
    are drawn. For an analysis, a function whose value is within the noise is marked as such, and
    its curve is thin. Dots show the values at point masses. A map has the axes of `clusters`.

    Parameters
    ----------
    source : Analysis, GraphAnalysis or Decomposition
        The result of `analyze` or `analyze_graph`, or of an operator's ``eig`` or ``svd``.
    which : {"functions", "densities", "left", "right"}, optional
        The attribute of the decomposition to draw. The default is ``functions`` or ``right``.
    index : int or sequence of int, optional
        The functions to draw, counted from 0 as in ``functions[0]``. The legend counts from 1.
        By default the first few are drawn, and on a `Box` the second. For a signal that alternates,
        the curve of the most negative value is added.
    clustering : Clustering, optional
        In one dimension, dotted lines mark its boundaries. The default for an analysis is its own.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is created.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    found, scene = decomposition_of(source), Scene.of(source)
    eigen = isinstance(found, EigenDecomposition)
    offered = ("functions", "densities") if eigen else ("right", "left")
    name = offered[0] if which is None else which
    if name not in offered:
        raise InputError(f"which must be {offered[0]!r} or {offered[1]!r} here, not {which!r}.")
    if clustering is not None or isinstance(source, Analysis):
        clustering = clustering_of(source if clustering is None else clustering)
    chosen, (symbol, title) = _indices(source, index), _SYMBOLS_AND_TITLES[name]
    imaginary = found.values[chosen].imag

    def evaluate(x: Array) -> Array:
        values = getattr(found, name)(as_given(scene.domain, x))[:, chosen]
        return np.where(imaginary < 0, values.imag, values.real)

    noise = findings_of(source).standard_errors.noise if isinstance(source, Analysis) else 0
    is_noise = np.abs(found.values[chosen]) < noise
    labels = [
        ("Re " if part > 0 else "Im " if part < 0 else "")
        + f"${symbol}_{{{i + 1}}}$"
        + " (noise)" * weak
        for i, part, weak in zip(chosen, imaginary, is_noise.tolist())
    ]
    ax = style.axes(ax)
    values = evaluate(scene.points)
    if scene.domain.dimension > 1:
        limit = np.quantile(np.abs(values), _COLOR_QUANTILE) or 1
        drawn = scene.paint(ax, values[:, 0], cmap="coolwarm", vmin=-limit, vmax=limit)
        style.color_bar(ax, drawn, f"{title} {labels[0]}")
        return ax
    for curve, color, text, weak in zip(values.T, style.colors(len(chosen)), labels, is_noise):
        ax.plot(scene.curve()[0], curve, color=color, lw=0.6 if weak else 1.6, label=text)
    scene.mark_masses(ax, evaluate)
    scene.line(ax, title, clustering)
    scene.zoom(ax, evaluate)
    style.legend(ax, 4 if is_noise.any() else 6)
    return ax


def _indices(
    source: Analysis | GraphAnalysis | Decomposition, index: int | Sequence[int] | None
) -> list[int]:
    size, line = len(found := decomposition_of(source)), found.domain.dimension == 1
    if index is None and not line:
        return [min(1, size - 1)]
    if index is None:
        count, alternating = size, []
        if isinstance(source, Analysis):
            count = max(_MIN_CURVES, source.clustering.n_clusters)
            noise = findings_of(source).standard_errors.noise
            alternating = [size - 1] * bool(found.values[-1] < -noise)
        return sorted({*range(min(count, size, _MAX_CURVES)), *alternating})
    chosen = [whole_number(i, "index", least=0) for i in np.ravel(index).tolist()]
    if not chosen or max(chosen) >= size:
        raise InputError(f"index must hold numbers from 0 to {size - 1}, not {index!r}.")
    if len(chosen) > 1 and not line:
        raise InputError("A map shows one function. Pass one index, and draw each on its own ax.")
    return chosen


def comparison(
    a: Analysis | Decomposition, b: Analysis | Decomposition, *, ax: Axes | None = None
) -> Axes:
    """Draw the functions of two decompositions together, with their values in the legend.

    Up to six functions are drawn, with matching signs. On a `Box` only the values are drawn.

    Parameters
    ----------
    a : Analysis or Decomposition
        The result that is drawn with solid lines, such as one computed by quadrature.
    b : Analysis or Decomposition
        The result that is drawn with dashed lines, such as one estimated from data. Both results
        must come from ``eig``, or both from ``svd``.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is created.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    pair = decomposition_of(a), decomposition_of(b)
    values, scene, ax = compare(*pair).values, Scene.of(a), style.axes(ax, 5.6, 4.2)
    names = ["quadrature" if system_of(each).dynamics.n_pairs is None else "data" for each in pair]
    names = ["first", "second"] if names[0] == names[1] else names
    if scene.domain.dimension > 1:
        for column, marker, color, name in zip(values.T, "ox", style.colors(2), names):
            ax.plot(np.arange(len(column)) + 1, column.real, marker, color=color, label=name)
        _label_value_axes(ax, pair[0])
        style.legend(ax)
        return ax
    across, x = (each[lie_in(pair[1].domain, scene.points)] for each in scene.curve())
    weights = system_of(pair[0]).dynamics.mu(x)
    curves = (compared_functions(each)(x).T for each in pair)
    for f, g, both, color in zip(*curves, values, style.colors(min(len(values), _MAX_CURVES))):
        g = g * np.exp(1j * np.angle(np.vdot(g, weights * f)))
        part = np.imag if both[0].imag < 0 else np.real
        text = " / ".join(f"{v:.2f}".replace("j", "i") if v.imag else f"{v.real:.3f}" for v in both)
        ax.plot(across, part(f), color=color, lw=3.5, alpha=0.4, label=text)
        ax.plot(across, part(g), color=color, lw=1.3, ls="--")
    kind = "eigenfunction" if isinstance(pair[0], EigenDecomposition) else "singular function"
    scene.line(ax, kind)
    style.legend(
        ax, 2 if np.iscomplexobj(values) else 3, f"{names[0]} (solid) / {names[1]} (dashed)"
    )
    return ax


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
