"""The paper's figures, computed exactly and from one walk. Run: python benchmarks/paper.py"""

import os
from pathlib import Path

import numpy as np

import transferops as to

BASIS = to.Gaussians(20, bandwidth=0.05)


def show(name, decomposition, clusters):
    clustering = decomposition.cluster(clusters)
    rows = (" ".join(f"{100 * p:.1f}" for p in row) for row in clustering.transition_matrix)
    print(f"{name}: values {decomposition.values.round(4)}")
    print(f"  boundaries {clustering.boundaries.round(3)}; transitions {' / '.join(rows)}")


if __name__ == "__main__":
    triple, quadruple = to.examples.triple_peak(), to.examples.quadruple_peak()
    show("triple peak, exact", to.Koopman(triple).eig(3), 3)
    data = to.Trajectories(triple.kernel.walk(20_000, rng=0), 1, triple.domain, reversible=True)
    show("triple peak, one walk", to.Koopman(data).galerkin(BASIS).eig(4), 3)
    show("quadruple peak, exact", to.Reweighted(quadruple).svd(4), 4)
    data = to.Trajectories(quadruple.kernel.walk(20_000, rng=0), 1, quadruple.domain)
    show("quadruple peak, one walk", to.Reweighted(data).galerkin(BASIS).svd(5), 4)
    x, y = to.examples.lemon_slice(200_000, rng=0).T
    data = to.Trajectories(np.degrees(np.arctan2(y, x)), domain=to.Circle(-180, 180))
    show("lemon slice", to.Reweighted(data).galerkin(to.Fourier(51)).svd(6), 5)
    if folder := os.environ.get("TRANSFEROPS_DATA"):
        data = to.Trajectories(to.read_signal(Path(folder, "eureka_merged.csv")), reversible=True)
        show("Eureka", to.Koopman(data).galerkin(BASIS).eig(4), 2)
        signal = to.read_signal(Path(folder, "nikkei_investing_2019_2025.csv"), "Price")
        show("Nikkei", to.Reweighted(to.Trajectories(signal)).galerkin(BASIS).svd(6), 4)
