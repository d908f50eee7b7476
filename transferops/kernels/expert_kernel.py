"""A transition kernel in several dimensions that is a mixture of local linear Gaussians."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..data.sample_range import SampleRange
from ..spaces.domains import Array, Domain
from .bivariate import Blocks
from .experts import ExpertModel
from .forecast import Forecast
from .transition_kernel import TransitionKernel


class ExpertKernel(TransitionKernel):
    """Its density, walks and forecasts come from `model`.

    Operators, kinetics and the graphon need a finite chain. They use the `weight`, a table of the
    same steps between boxes. It may be given as a function, to be called when it is first needed.
    """

    def __init__(
        self, weight: Blocks | Callable[[], Blocks], model: ExpertModel, lag: int = 1
    ) -> None:
        self._initialize(lag)
        self._weight, self.model = weight, model

    @property
    def weight(self) -> Blocks:  # type: ignore[override]
        """The table of steps between boxes."""
        if not isinstance(weight := self._weight, Blocks):
            self._weight = weight = weight()
        return weight

    @property
    def domain(self) -> Domain:  # type: ignore[override]
        return self.model.coordinates.domain

    def at_pairs(self, x: Array, y: Array) -> Array:
        return np.exp(self._log_pairs(x, y))

    def table(self, x: Array, y: Array) -> Array:
        starts, ends = np.divmod(np.arange(len(x) * len(y)), max(len(y), 1))
        return self.at_pairs(x[starts], y[ends]).reshape(len(x), len(y))

    def _log_pairs(self, x: Array, y: Array) -> Array:
        if not len(x):
            return np.empty(0)
        return self.model.log_densities(self.model.at_rest(x), y)[:, 0]

    def _check_inside(self, x: Array) -> None:
        """Accept every point. In many dimensions, new data always passes some old extreme."""

    def _check_range(self, extent: SampleRange) -> None:
        """Accept every signal, for the same reason."""

    def _normalizers(self, x: Array) -> Array:
        return self.quadrature.degrees(x)

    def _paths(self, starts: Array, steps: int, rng: np.random.Generator) -> Array:
        states = np.zeros((len(starts), steps), np.intp)
        later = self.model.advance(self.model.at_rest(starts), states, rng)[1]
        return np.concatenate([starts[:, None], later], axis=1)

    def _forecast(self, points: Array, masses: Array, steps: int) -> Forecast:
        count = len(points) if len(points) == 1 else 4 * len(points)
        chosen = np.searchsorted(np.cumsum(masses), (np.arange(count) + 0.5) / count)
        past = self.model.at_rest(points[chosen])
        return next(self.model.forecast_from(past, np.ones(1), np.ones((1, 1)), [steps]))

    def __getstate__(self) -> dict[str, object]:
        return {**super().__getstate__(), "_weight": self.weight, "model": self.model}
