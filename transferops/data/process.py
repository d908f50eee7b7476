"""The process of observed pairs, whose integrals are means over the sample."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NoReturn

from ..errors import UnavailableError
from ..spaces.domains import Array
from ..spaces.function_sets import Functions
from ..spaces.mesh import Mesh
from ..spaces.partitions import Labelling
from ..spaces.quadrature import Grid
from ..spectral.galerkin import Moments
from .dataset import Dataset, SampleSpace


@dataclass(frozen=True, repr=False)
class ObservedProcess:
    """The `Process` of a dataset. Its reference density is that of the sample."""

    dataset: Dataset
    nodes = None

    @property
    def start_space(self) -> SampleSpace:
        return self.dataset.start_space

    @property
    def end_space(self) -> SampleSpace:
        return self.dataset.end_space

    @property
    def reversible(self) -> bool:
        return self.dataset.reversible

    @property
    def lag(self) -> int:
        return self.dataset.lag

    @property
    def mesh(self) -> Mesh:
        return Mesh.of(self.dataset.domain)

    def moments(self, functions: Functions) -> Moments:
        return self.dataset.moments(functions)

    def markov_chain(self, grid: Grid) -> NoReturn:
        raise UnavailableError(
            "Data gives no transition density at the nodes of a quadrature. "
            "Project first, as in A.galerkin(Gaussians(20)), or let analyze choose."
        )

    def flows(self, sets: Labelling) -> Array:
        return self.dataset.sums.counts(sets)[0]

    def __repr__(self) -> str:
        return repr(self.dataset)
