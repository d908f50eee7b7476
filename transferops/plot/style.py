"""Axes, colours and labels that all figures share."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..spaces.domains import Array, Categories, Domain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.colorbar import Colorbar
    from matplotlib.typing import ColorType

GREY = "#6b6b6b"
# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
_PALETTE = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#332288", "#f0e442")

# A narrow spike would leave the rest of a heat map blank. So the colour scale ends at this
# quantile if the maximum is more than twice as high.
_COLOR_QUANTILE = 0.998
# Weights get a square-root colour scale if the largest is this many times the median.
_UNEVEN = 5
# Negative values smaller than this fraction of the scale are too faint to need their own colours.
_NEGLIGIBLE_NEGATIVE = 0.015
# A colour bar gets an arrow if values pass its end by more than this fraction of its range.
_ARROW_MARGIN = 0.02
# More ticks than this would overlap on an axis of clusters.
_MAX_CLUSTER_TICKS = 12
MOST_NAMED_CLUSTERS = 20  # a longer legend would leave no room for the figure
# A longer label, or name at a tick, would not fit its axis, so its middle is left out.
_MAX_LABEL_LENGTH, _MAX_NAME_LENGTH = 48, 16
# More names would overlap along an axis, and so would more characters side by side.
_MOST_NAMED_CODES, _LEVEL_CHARACTERS = 12, 30
# These settings say where and when Matplotlib works, and not how a figure looks.
_NOT_STYLE = {"backend", "backend_fallback", "date.epoch", "timezone"}

# Matplotlib has one parser of formulas for all threads, so only one of ours draws at a time.
_drawing = threading.Lock()


@contextmanager
def default_style(changes: Mapping[str, object]) -> Iterator[None]:
    """Let this thread draw in Matplotlib's default style, with some changes.

    Matplotlib's ``rc_context`` would write the style into ``rcParams``, which all threads share.
    The user's threads would then draw in our style, and lose what they set meanwhile. So nothing is
    written there. Only the lookup is replaced, and it answers other threads as before.
    """
    with _drawing:
        from matplotlib import rcParams, rcParamsDefault

        thread, original = threading.get_ident(), type(rcParams)

        def lookup(self: Any, key: Any) -> Any:
            if self is not rcParams or threading.get_ident() != thread or key in _NOT_STYLE:
                return original.__getitem__(self, key)
            return changes[key] if key in changes else rcParamsDefault[key]

        rcParams.__class__ = type(original.__name__, (original,), {"__getitem__": lookup})
        try:
            yield
        finally:
            rcParams.__class__ = original


def axes(ax: Axes | None, width: float = 5.0, height: float = 3.8) -> Axes:
    """Return `ax`, or the axes of a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    if not hasattr(ax, "pcolormesh"):
        raise InputError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}. Pick one.")
    return ax


def colors(n: int) -> list[ColorType]:
    """Return n colours. If the palette has too few, they come from 60 others, which repeat."""
    if n <= len(_PALETTE):
        return list(_PALETTE[:n])
    from matplotlib import colormaps

    # These maps list the shades of each hue together, but neighbours should differ in hue.
    maps = ("tab20", 2), ("tab20b", 4), ("tab20c", 4)
    found = [colormaps[name](i) for name, k in maps for j in range(k) for i in range(j, 20, k)]
    return [found[i % len(found)] for i in range(n)]


def categories(n: int) -> dict[str, Any]:
    """Return the colour options that give each of n clusters its colour."""
    from matplotlib.colors import ListedColormap

    return {"cmap": ListedColormap(colors(n)), "vmin": -0.5, "vmax": n - 0.5}


def intensities(values: Array) -> dict[str, Any]:
    """Return the colour options of a density: white at zero, blue above and orange below."""
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap, Normalize, TwoSlopeNorm

    low, bulk, high = np.quantile(values, [0, _COLOR_QUANTILE, 1])
    if 0 < 2 * bulk < high:
        high = bulk
    elif high <= 0 or 0.95 < high < 1:  # the scale is empty, or ends just short of 1
        high = 1
    above = colormaps["Blues"](np.linspace(0, 1, 256))
    above[:16] += np.linspace(1, 0, 16)[:, None] * (1 - above[0])
    if low >= -_NEGLIGIBLE_NEGATIVE * high:
        return {"cmap": ListedColormap(above), "norm": Normalize(0, high)}
    below = colormaps["Oranges"](np.linspace(min(1, 0.3 - low / high), 0, 256))
    return {"cmap": ListedColormap(np.vstack([below, above])), "norm": TwoSlopeNorm(0, low, high)}


def edge_intensities(values: Array) -> dict[str, Any]:
    """Return the colour options of a graph's weights, of which a few are often far the largest."""
    from matplotlib.colors import PowerNorm

    filled = values[values > 0] if values.any() else np.ones(1)
    options = intensities(filled)
    if options["norm"].vmax > _UNEVEN * np.median(filled):
        options["norm"] = PowerNorm(0.5, 0, options["norm"].vmax)
    return options


def color_bar(ax: Axes, drawn: Any, title: str) -> Colorbar:
    """Put a colour bar beside the axes, with an arrow if values pass its end."""
    under, over = drawn.get_array().min(), drawn.get_array().max()
    slack = _ARROW_MARGIN * (drawn.norm.vmax - drawn.norm.vmin)
    passed = (under < drawn.norm.vmin - slack) + 2 * (over > drawn.norm.vmax + slack)
    extend = ("neither", "min", "max", "both")[passed]
    bar = ax.figure.colorbar(drawn, ax=ax, label=title, extend=extend, pad=0.025, aspect=24)
    bar.outline.set_linewidth(0.5)
    if hasattr(drawn.norm, "vcenter"):  # the halves differ in scale, so each needs its own tick
        low, high = drawn.norm.vmin, drawn.norm.vmax
        ticks = [low, 0, *(tick for tick in bar.get_ticks() if 0.1 * high < tick <= high)]
        labels = [f"{low:.2g}", *(f"{tick:g}" for tick in ticks[1:])]
        bar.set_ticks(ticks, labels=[text.replace("-", "−") for text in labels])
    return bar


def cluster_bar(ax: Axes, drawn: Any, n: int) -> None:
    """Put the key to the colours of n clusters beside the axes."""
    if n > 1:
        color_bar(ax, drawn, "cluster").set_ticks(cluster_ticks(n))


def cluster_ticks(n: int) -> range:
    """Return the numbers of n clusters, or as many of them as fit along an axis."""
    return range(0, n, -(-n // _MAX_CLUSTER_TICKS))


def legend(ax: Axes, columns: int = 5, title: str | None = None) -> None:
    """Put the legend above the axes, where it hides nothing."""
    ax.legend(
        ncols=columns,
        title=title,
        frameon=False,
        fontsize="medium" if title is None else "small",
        title_fontsize="small",
        loc="lower right",
        bbox_to_anchor=(1, 1),
        handlelength=1,
        handletextpad=0.3,
        columnspacing=0.7,
        borderaxespad=0.1,
    )


def name_codes(axis: Axis, domain: Domain) -> None:
    """Write the names of a few categories along an axis, or else their numbers."""
    if not isinstance(domain, Categories):
        return
    if len(domain.names) > _MOST_NAMED_CODES:
        whole_ticks(axis)
        return
    name_ticks(axis, domain.names)
    is_crowded = len(domain.names) * max(map(len, domain.names)) > _LEVEL_CHARACTERS
    for text in axis.get_ticklabels() if is_crowded and axis is axis.axes.xaxis else ():
        text.set(rotation=45, ha="right", rotation_mode="anchor", size="small")


def name_ticks(axis: Axis, names: Iterable[str], positions: range | None = None) -> None:
    """Write names that come from the user along an axis, by default at 0, 1, ..."""
    short = [_fitted(name, _MAX_NAME_LENGTH) for name in names]
    axis.set_ticks(positions or range(len(short)), short, **_plain_text("".join(short)))


def whole_ticks(axis: Axis) -> None:
    """Tick an axis at whole numbers only."""
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def label(ax: Axes, x: str, y: str) -> None:
    """Name both axes."""
    for write, name in ((ax.set_xlabel, x), (ax.set_ylabel, y)):
        text = _fitted(name, _MAX_LABEL_LENGTH)
        write(text, **_plain_text(text))


def _fitted(name: str, length: int) -> str:
    """Make a name printable and short. It keeps its end, where units stand and names differ."""
    text, end = "".join(c if c.isprintable() else " " for c in name), length // 3
    return text if len(text) <= length else f"{text[: length - end - 1]}…{text[-end:]}"


def _plain_text(text: str) -> dict[str, Any]:
    """Return the settings for text that comes from a file, and so must never be read as TeX."""
    from matplotlib import rcParams

    family = [*rcParams["font.family"], *_fallbacks(text)]
    return {"parse_math": False, "usetex": False, "family": family}


@lru_cache(maxsize=64)
def _fallbacks(text: str) -> tuple[str, ...]:
    """Return installed fonts for the letters that the default font lacks."""
    from matplotlib.font_manager import findfont, fontManager, get_font

    lacking = set(map(ord, text)) - get_font(findfont("DejaVu Sans")).get_charmap().keys()
    found = []
    # The font Last Resort has a placeholder for every character. Naming it avoids a warning.
    for font in sorted(fontManager.ttflist, key=lambda f: ("Last Resort" in f.name, f.name)):
        if not lacking:
            break
        if font.style != "normal" or font.weight not in (400, "normal"):
            continue
        try:
            face = get_font(font.fname)
        except (OSError, RuntimeError):  # the cached font list may name fonts that were removed
            continue
        if covered := set(filter(face.get_char_index, lacking)):
            found.append(font.name)
            lacking -= covered
    return tuple(found)
