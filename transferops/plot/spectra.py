"""Figures of eigenvalues, singular values and their functions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..analysis.result import Analysis
from ..errors import InputError, whole_number
from ..spectral.clustering import Clustering
from ..spectral.comparison import compare, compared_functions
from ..spectral.decompositions import Decomposition, EigenDecomposition
from . import style
from .scene import Scene, clustering_of, decomposition_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FAMILIES = {
    "functions": (r"\varphi", "eigenfunction"),
    "densities": (r"\hat\varphi", "Perron–Frobenius eigenfunction"),
    "right": ("v", "right singular function"),
    "left": ("u", "left singular function"),
}


def spectrum(source: Analysis | Decomposition, *, ax: Axes | None = None) -> Axes:
    """Draw eigenvalues or singular values in order, or in the plane if some are complex.

    An analysis adds 95% intervals and the level of noise, and fills one dot for each cluster.

    Parameters
    ----------
    source : Analysis or decomposition
    ax : matplotlib.axes.Axes, optional
    """
    found = decomposition_of(source)
    values, ax, color = found.values, style.axes(ax), style.colors(1)[0]
    if np.iscomplexobj(values):
        ax.plot(values.real, values.imag, "o", color=color, mec="white", mew=0.5, zorder=3)
        circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
        ax.plot(circle.real, circle.imag, color=style.GREY, lw=0.8, ls="--")
        ax.grid(color="#e6e6e6")
        ax.set_aspect("equal")
        style.label(ax, "real part of the eigenvalue", "imaginary part")
        return ax
    shown = np.arange(n := len(values))
    if isinstance(source, Analysis):  # it may hold many more values, for the kernel's sake
        n, noise = source.clustering.n_clusters, source.standard_errors.noise
        shown = shown[(shown < max(10, n)) | (values < -noise)]
    number, values = shown + 1, values[shown]
    ax.plot(number, values, "o", ms=5, color=color, mfc="white", zorder=3)
    ax.plot(number[:n], values[:n], "o", ms=5, color=color, zorder=4)
    if isinstance(source, Analysis):
        low, high = source.confidence_intervals().values[shown].T
        reach = np.maximum([values - low, high - values], 0)
        ax.errorbar(
            number, values, reach, ls="", color=color, lw=1, capsize=3, label="95% interval"
        )
        ax.axhspan(-noise * source.reversible, noise, color="#e2e2e2", lw=0, label="noise")
        ax.set_ylim(min(low.min(), 0) - 0.05, max(high.max(), noise) + 0.05)
        style.legend(ax)
    ax.axhline(0, color=style.GREY, lw=0.6)
    _frame_values(ax, found)
    return ax


def _frame_values(ax: Axes, found: Decomposition) -> None:
    eigen = isinstance(found, EigenDecomposition)
    style.label(ax, "number", "eigenvalue" if eigen else "singular value")
    style.whole_ticks(ax.xaxis)


def functions(
    source: Analysis | Decomposition,
    which: Literal["functions", "densities", "left", "right"] | None = None,
    *,
    index: int | Sequence[int] | None = None,
    clustering: Clustering | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw eigenfunctions or singular functions: as curves, or on a `Box` one as a map.

    Of a complex pair, one member is drawn by its real part and the other by its imaginary part.

    Parameters
    ----------
    source : Analysis or decomposition
    which : {"functions", "densities", "left", "right"}, optional
        The attribute of the decomposition to draw. By default ``functions`` or ``right``.
    index : int or sequence of int, optional
        The functions to draw, counted from 0 as in ``functions[0]``. The legend counts from 1.
        By default the leading few, and on a `Box` the second.
    clustering : Clustering, optional
        On a line, dotted lines mark its boundaries. An analysis brings its own.
    ax : matplotlib.axes.Axes, optional
    """
    found, scene = decomposition_of(source), Scene.of(source)
    eigen = isinstance(found, EigenDecomposition)
    offered = ("functions", "densities") if eigen else ("right", "left")
    name = offered[0] if which is None else which
    if name not in offered:
        raise InputError(f"which must be {offered[0]!r} or {offered[1]!r} here, not {which!r}.")
    if clustering is not None or isinstance(source, Analysis):
        clustering = clustering_of(source if clustering is None else clustering)
    chosen, (symbol, title) = _chosen(source, index), _FAMILIES[name]
    imaginary = found.values[chosen].imag

    def evaluate(x: Any) -> Any:
        values = getattr(found, name)(x)[:, chosen]
        return np.where(imaginary < 0, values.imag, values.real)

    labels = [
        ("Re " if part > 0 else "Im " if part < 0 else "") + f"${symbol}_{{{i + 1}}}$"
        for i, part in zip(chosen, imaginary)
    ]
    x, ax = scene.points, style.axes(ax)
    values = evaluate(x)
    if scene.domain.dimension > 1:
        reach = np.quantile(np.abs(values), 0.999) or 1
        drawn = scene.paint(ax, values[:, 0], cmap="coolwarm", vmin=-reach, vmax=reach)
        style.color_bar(ax, drawn, f"{title} {labels[0]}")
        return ax
    for curve, color, text in zip(values.T, style.colors(len(chosen)), labels):
        ax.plot(scene.across(x), curve, color=color, lw=1.6, label=text)
    scene.line(ax, title, clustering)
    scene.zoom(ax, evaluate)
    style.legend(ax, 6)
    return ax


def _chosen(source: Any, index: Any) -> list[int]:
    size, line = len(decomposition_of(source)), source.domain.dimension == 1
    if index is None:
        count = max(3, source.clustering.n_clusters) if isinstance(source, Analysis) else size
        return list(range(min(count, size, 6))) if line else [min(1, size - 1)]
    chosen = [whole_number(i, "index", least=0) for i in np.ravel(index).tolist()]
    if not chosen or max(chosen) >= size:
        raise InputError(f"index must hold numbers from 0 to {size - 1}, not {index!r}.")
    if len(chosen) > 1 and not line:
        raise InputError("A map shows one function. Pass one index, and draw each on its own ax.")
    return chosen


def comparison(
    a: Analysis | Decomposition, b: Analysis | Decomposition, *, ax: Axes | None = None
) -> Axes:
    """Draw the functions of `b`, dashed, over those of `a`, with both values in the legend.

    Signs are matched, and up to six functions are drawn. On a `Box` the figure shows the values.

    Parameters
    ----------
    a, b : Analysis or decomposition
        Two results of ``eig`` or two of ``svd``, such as one by quadrature and one from data.
    ax : matplotlib.axes.Axes, optional
    """
    pair = decomposition_of(a), decomposition_of(b)
    values, scene, ax = compare(*pair).values, Scene.of(a), style.axes(ax, 5.6, 4.2)
    names = ["quadrature" if each.dynamics.n_pairs is None else "data" for each in pair]
    names = ["first", "second"] if names[0] == names[1] else names
    if scene.domain.dimension > 1:
        for column, marker, color, name in zip(values.T, "ox", style.colors(2), names):
            ax.plot(np.arange(len(column)) + 1, column.real, marker, color=color, label=name)
        _frame_values(ax, pair[0])
        style.legend(ax)
        return ax
    x = scene.points[pair[1].domain.contains(scene.points)]
    weights = pair[0].dynamics.mu(x)
    curves = (compared_functions(each)(x).T for each in pair)
    for f, g, both, color in zip(*curves, values, style.colors(min(len(values), 6))):
        g = g * np.exp(1j * np.angle(np.vdot(g, weights * f)))
        part = np.imag if both[0].imag < 0 else np.real
        text = " / ".join(f"{v:.2f}".replace("j", "i") if v.imag else f"{v.real:.3f}" for v in both)
        ax.plot(scene.across(x), part(f), color=color, lw=3.5, alpha=0.4, label=text)
        ax.plot(scene.across(x), part(g), color=color, lw=1.3, ls="--")
    kind = "eigenfunction" if isinstance(pair[0], EigenDecomposition) else "singular function"
    scene.line(ax, kind)
    style.legend(
        ax, 2 if np.iscomplexobj(values) else 3, f"{names[0]} (solid) / {names[1]} (dashed)"
    )
    return ax
