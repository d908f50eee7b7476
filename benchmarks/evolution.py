"""Graphons that change in time: events, convergence, real data, and the cost of more views.

python benchmarks/evolution.py [STUDY ...] [--seed N]   # the school needs TRANSFEROPS_DATA
"""

import argparse
import os
import time
import warnings
from pathlib import Path

import numpy as np

import transferops as to

CASES = 20


def peaks(centers, heights, width, background):
    def w(x, y):
        parts = (np.exp(-((x - c) ** 2 + (y - c) ** 2) / width) for c in centers)
        return background + (1 - background) * sum(h * part for h, part in zip(heights, parts))

    return to.Graphon(w)


def random_family(kind, rng):
    """Return a graphon as a function of s in [0, 1], whose well splits, and its final clusters."""
    if kind == "blocks":
        inside, last, sizes = rng.uniform(0.4, 0.9), rng.uniform(0.02, 0.12), rng.uniform(1, 2, 3)

        def blocks(s):
            b, c = last**s, 0.04
            return to.Graphon.blocks(inside * np.array([[1, b, c], [b, 1, c], [c, c, 1]]), sizes)

        return blocks, 3
    if kind == "peaks":
        width, background = rng.uniform(0.008, 0.03), 10 ** rng.uniform(-4, -2)
        reach, left = rng.uniform(1.6, 1.9) * width**0.5, rng.uniform(0.4, 0.6)
        shares = [left, 1 - left]
        return lambda s: peaks([0.5 - s * reach, 0.5 + s * reach], shares, width, background), 2
    height, jump = rng.uniform(3, 4), rng.uniform(0.1, 0.15)

    def barrier(s):
        def V(x):
            return height * (((x - 0.5) / 0.25) ** 2 - 1.3 * s) ** 2

        return to.Graphon(lambda x, y: np.exp(-((x - y) ** 2) / (2 * jump**2) - (V(x) + V(y)) / 2))

    return barrier, 2


def walkers(graphons, count, rng):
    snapshots = [rng.random(count)]
    for graphon in graphons:
        snapshots.append(graphon.kernel.walk(1, snapshots[-1], rng, walkers=count)[:, 1])
    return to.Evolution.from_snapshots(snapshots, graphons[0].domain)


def three_ways(graphons, rng):
    graphs = [graphon.sample_graph(500, rng) for graphon in graphons]
    evolutions = to.Evolution(graphons), walkers(graphons, 10_000, rng), to.Evolution(graphs)
    return [to.SpatioTemporal(evolution) for evolution in evolutions]


def events(seed):
    """Count the cases in which quadrature, 10,000 walkers and graphs of 500 nodes are right."""
    print(
        "| Graphon | Number | One split, each | All within one view | Unchanged: no event, each |"
    )
    for kind in ("blocks", "peaks", "barrier"):
        tally = {given: np.zeros(7, int) for given in (False, True)}
        for case in range(CASES):
            rng = np.random.default_rng([seed, case])
            family, n = random_family(kind, rng)
            changing = three_ways([family(s) for s in np.linspace(0, 1, 10)], rng)
            frozen = rng.random()
            unchanged = three_ways([family(frozen) for _ in range(10)], rng)
            for given, counts in tally.items():
                found = [C.cluster(n if given else None).events for C in changing]
                is_split = [[event.kind for event in each] == ["split"] for each in found]
                agree = all(is_split) and np.ptp([each[0].view for each in found]) <= 1
                quiet = [not C.cluster(n if given else None).events for C in unchanged]
                counts += [*is_split, agree, *quiet]
        for given, counts in tally.items():
            cells = [", ".join(map(str, part)) for part in np.split(counts, [3, 4])]
            print(
                f"| {kind} | {'given' if given else 'chosen'} | {' | '.join(cells)} |", flush=True
            )


def convergence(seed):
    """Fit the rate at which the values of walkers approach those of the same projection."""
    graphons = [peaks([0.5 - d, 0.5 + d], [0.5, 0.5], 0.03, 0.01) for d in np.linspace(0, 0.3, 6)]
    basis, rng = to.BSplines(12), np.random.default_rng(seed)
    exact = to.SpatioTemporal(to.Evolution(graphons)).galerkin(basis).eig(2).values
    sizes, errors = 1000 * 4 ** np.arange(5), []
    for m in sizes:
        found = (to.SpatioTemporal(walkers(graphons, m, rng)).galerkin(basis) for _ in range(20))
        errors.append(np.sqrt(np.mean([(C.eig(2).values - exact) ** 2 for C in found])))
        print(f"{m:>7,} walkers: error {errors[-1]:.1e}")
    print(f"rate {np.polyfit(np.log(sizes), np.log(errors), 1)[0]:.2f}")


def school(seed):
    """Score the pupils who have a contact in an hour against their classes."""
    import pandas as pd
    from sklearn.metrics import adjusted_rand_score

    if "TRANSFEROPS_DATA" not in os.environ:
        return print("The school needs TRANSFEROPS_DATA.")
    file = Path(os.environ["TRANSFEROPS_DATA"], "graphs", "primaryschool.csv")
    table = pd.read_table(file)
    classes = dict(zip(table.id1, table.c1)) | dict(zip(table.id2, table.c2))
    print("| Hours start at minute | Number | Mean ARI | Pupils with their usual label |")
    for minute in (0, 15, 30, 45):
        evolution = to.Evolution.from_edges(table[["id1", "id2"]], table.Time - 60 * minute, "1h")
        truth = np.array([classes[node] for node in evolution.nodes])
        for n in (None, 10):
            labels = to.SpatioTemporal(evolution).cluster(n).labels[:-1, truth != "Teachers"]
            pupils = truth[truth != "Teachers"]
            scores = [adjusted_rand_score(pupils[row >= 0], row[row >= 0]) for row in labels]
            usual = [np.bincount(own[own >= 0]).argmax() for own in labels.T]
            kept = np.mean((labels == usual)[labels >= 0])
            print(f"| {minute} | {n or 'chosen'} | {np.mean(scores):.3f} | {kept:.0%} |")


def jet_snapshots(count, views, rng):
    """Carry particles for 40 days with the Bickley jet."""
    speed, width, radius = 5.4138, 1.77, 6.371
    amplitudes, numbers = np.array([0.075, 0.15, 0.3]), np.array([2, 4, 6]) / radius
    phase_speeds = speed * np.array([0.1446, 0.205, 0.461])

    def velocity(t, points):
        angles = (numbers * (points[:, :1] - phase_speeds * t)).astype(np.float32)
        slope = np.tanh(points[:, 1] / width)
        along = 1 + 2 * slope * (np.cos(angles) @ amplitudes)
        across = -width * (np.sin(angles) @ (amplitudes * numbers))
        return speed * (1 - slope**2)[:, None] * np.column_stack([along, across])

    points, steps = rng.uniform([0, -3], [20, 3], (count, 2)), 800
    found, h = [points], 40 / steps
    for step in range(steps):
        k1 = velocity(step * h, points)
        k2 = velocity((step + 0.5) * h, points + h / 2 * k1)
        k3 = velocity((step + 0.5) * h, points + h / 2 * k2)
        k4 = velocity((step + 1) * h, points + h * k3)
        points = points + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        if (step + 1) % (steps // (views - 1)) == 0:
            found.append(points)
    return np.array(found)


def count_vortices(snapshots, labels):
    """Count the clusters that are compact along the jet in every view, and hold their particles."""
    count = 0
    for label in np.unique(labels[0]):
        members = labels[0] == label
        phases = np.exp(2j * np.pi * snapshots[:, members, 0] / 20)
        count += (
            np.abs(phases.mean(axis=1)).min() > 0.7 and np.mean(labels[:, members] == label) > 0.8
        )
    return count


def jet(seed):
    print("| Views | Vortices among 8 and 9 clusters | Events | Time |")
    snapshots = jet_snapshots(20_000, 41, np.random.default_rng(seed))
    domain = to.Box(to.Circle(0, 20), to.Interval(snapshots[..., 1].min(), snapshots[..., 1].max()))
    for views in (2, 5, 11):
        own, start = snapshots[:: 40 // (views - 1)], time.perf_counter()
        C = to.SpatioTemporal(to.Evolution.from_snapshots(own, domain))
        found = [C.cluster(n) for n in (8, 9)]
        seconds = time.perf_counter() - start
        vortices = [int(count_vortices(own, each.labels)) for each in found]
        print(f"| {views} | {vortices} | {[len(e.events) for e in found]} | {seconds:.1f} s |")


def scale(seed):
    """Time the evolution, its three leading values and its clusters, for more and more views."""
    rng = np.random.default_rng(seed)

    def graphons(steps):
        return [
            peaks([0.5 - d, 0.5 + d], [0.5, 0.5], 0.03, 0.01) for d in np.linspace(0, 0.3, steps)
        ]

    def sampled(steps):
        return [to.Trajectories(each.kernel.walk(10_000, rng=rng)) for each in graphons(steps)]

    def graphs(steps):
        edges = rng.integers(2000, size=(steps, 50_000, 2))
        kept = (edges[..., 0] % 4 == edges[..., 1] % 4) | (rng.random((steps, 50_000)) < 0.1)
        return [to.Graph.from_edges(e[k], None, False, range(2000)) for e, k in zip(edges, kept)]

    print("| Steps | eig and cluster, in ms for each step, with 10, 40 and 160 steps |")
    for make in (graphons, sampled, graphs):
        cells = []
        for count in (5, 10, 40, 160):  # the first run only loads the libraries
            steps, start = make(count), time.perf_counter()
            C = to.SpatioTemporal(to.Evolution(steps))
            C.eig(3)
            middle = time.perf_counter()
            C.cluster()
            spent = np.diff([start, middle, time.perf_counter()]) * 1000 / count
            cells.append(f"{spent[0]:.0f} and {spent[1]:.0f}")
        print(f"| {make.__name__} | {' | '.join(cells[1:])} |", flush=True)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (events, convergence, school, jet, scale)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(studies), metavar="STUDY")
    parser.add_argument("--seed", type=int, default=1000)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in options.studies:
        studies[name](options.seed)
