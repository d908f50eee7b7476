"""Signals that do not fit in memory. Run: python benchmarks/scale.py [STUDY ...]

Memory is the peak of what a process holds for itself, without the mapped file. It needs Linux.
"""

import re
import subprocess
import sys
import tempfile
import threading
import time
from itertools import product
from pathlib import Path

import numpy as np

import transferops as to

BILLION, CHUNK = 10**9, 5 * 10**6
WIDE, WIDE_CHUNK = 30, 250_000  # columns, and rows of a chunk
BASIS, DOMAIN = to.Gaussians(20, 0.05), to.Interval(0, 1)


def own_megabytes():
    return int(re.search(r"RssAnon:\s+(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def watch():
    """Start to follow this process's memory; `watch.peak` holds the most so far."""

    def follow():
        while True:
            watch.peak = max(watch.peak, own_megabytes())
            time.sleep(0.01)

    watch.peak = 0
    threading.Thread(target=follow, daemon=True).start()


def chunks(total):
    """Yield one unbroken walk, piece by piece."""
    kernel, rng, last = to.examples.triple_peak().kernel, np.random.default_rng(0), None
    for _ in range(total // CHUNK):
        piece = kernel.walk(CHUNK, start=last, rng=rng)[1:]
        last = piece[-1]
        yield piece


def mapped(path, length):
    x = np.load(path, mmap_mode="r")[: int(length)]
    to.analyze(x[:2_000_000])
    began = time.perf_counter()
    result = to.analyze(x)
    print(
        f"analyze on a map of {len(x):,} samples: {time.perf_counter() - began:.1f} s, "
        f"{watch.peak:.0f} MB, {result.clustering.n_clusters} clusters"
    )


def memory_map():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "walk.npy"
        x = np.lib.format.open_memmap(path, "w+", float, (10**8,))
        for i, piece in enumerate(chunks(len(x))):
            x[i * CHUNK : (i + 1) * CHUNK] = piece
        x.flush()
        for length in 25 * 10**6, 50 * 10**6, 10**8:
            subprocess.run([sys.executable, __file__, "mapped", path, str(length)], check=True)


def wide_piece(seed):
    """Four wells in a plane, among 28 axes of noise, rotated. Pieces are joined by a jump."""
    rng, turn = np.random.default_rng(seed), np.random.default_rng(0).normal(size=(WIDE, WIDE))
    x = rng.standard_normal((WIDE_CHUNK, WIDE))
    x[:, :2] = 0.2 * x[:, :2] + np.cumsum(rng.random((WIDE_CHUNK, 2)) < 0.01, axis=0) % 2 * 2
    return x @ np.linalg.qr(turn)[0]


def wide(kind, path, length):
    x = np.load(path, mmap_mode="r")[: int(length)]
    to.analyze(x[:20_000])
    if kind == "Dask":
        import dask
        import dask.array as da

        read = dask.delayed(lambda start: np.array(np.load(path, "r")[start : start + WIDE_CHUNK]))
        starts, shape = range(0, len(x), WIDE_CHUNK), (WIDE_CHUNK, WIDE)
        x = da.concatenate([da.from_delayed(read(start), shape, float) for start in starts])
    began = time.perf_counter()
    result = to.analyze(x)
    print(
        f"analyze on {len(x):,} samples in {WIDE} dimensions, {kind}: "
        f"{time.perf_counter() - began:.1f} s, {watch.peak:.0f} MB, "
        f"{result.clustering.n_clusters} clusters, timescale {result.timescales[1]:.1f} of 49.5"
    )


def many_dimensions():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "wells.npy"
        x = np.lib.format.open_memmap(path, "w+", float, (10**7, WIDE))
        for i, start in enumerate(range(0, len(x), WIDE_CHUNK)):
            x[start : start + WIDE_CHUNK] = wide_piece(i + 1)
        x.flush()
        for kind, length in product(("map", "Dask"), (2_500_000, 5_000_000, 10**7)):
            subprocess.run([sys.executable, __file__, "wide", kind, path, str(length)], check=True)


def stream():
    making = 0.0

    def timed():
        nonlocal making
        pieces = chunks(BILLION)
        while True:
            began = time.perf_counter()
            piece = next(pieces, None)
            making += time.perf_counter() - began
            if piece is None:
                return
            yield piece

    began = time.perf_counter()
    values = (
        to.Reweighted(to.Trajectories.from_chunks(timed(), DOMAIN)).galerkin(BASIS).svd(3).values
    )
    print(
        f"a stream of a billion samples: {time.perf_counter() - began - making:.0f} s, and "
        f"{making:.0f} s to make them; {watch.peak:.0f} MB; values {values.round(5)}"
    )


def piece(seed):
    return to.examples.triple_peak().kernel.walk(CHUNK - 1, rng=seed)


def cluster():
    import dask
    import dask.array as da
    from distributed import Client, LocalCluster

    for workers, total in (1, BILLION // 5), (2, BILLION // 5), (2, BILLION):
        options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
        with (
            LocalCluster(n_workers=workers, memory_limit="1.5GB", **options) as local,
            Client(local),
        ):
            parts = [dask.delayed(piece)(seed) for seed in range(total // CHUNK)]
            x = da.concatenate([da.from_delayed(part, (CHUNK,), float) for part in parts])
            to.Reweighted(to.Trajectories(x[: 4 * CHUNK], domain=DOMAIN)).galerkin(BASIS)
            began = time.perf_counter()
            values = to.Reweighted(to.Trajectories(x, domain=DOMAIN)).galerkin(BASIS).svd(3).values
            print(
                f"Dask, {workers} workers of at most 1.5 GB, {total:,} samples made twice: "
                f"{time.perf_counter() - began:.0f} s; values {values.round(5)}"
            )


if __name__ == "__main__":
    watch()
    if sys.argv[1:2] in (["mapped"], ["wide"]):  # one measurement, in a process of its own
        {"mapped": mapped, "wide": wide}[sys.argv[1]](*sys.argv[2:])
    else:
        studies = {
            study.__name__: study for study in (stream, memory_map, many_dimensions, cluster)
        }
        for name in sys.argv[1:] or studies:
            studies[name]()
