"""Synthetic signals whose states and timescales are known exactly. `ROWS` lists them.

The diffusions have the potentials of `deeptime.data`. They are drawn from the exact propagator of
a jump process on a fine grid, so their timescales carry no error from an integrator.
"""

from bisect import bisect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

SHORT, MEDIUM, LONG = 20_000, 50_000, 100_000
# Samples that are discarded, so that an autoregression or an orbit forgets its start.
BURN_IN = 2000
# Energies, in units of kT, are cut here. No walker gets so high, and the rates stay moderate.
HIGHEST_ENERGY = 25
OSCILLATION = ("oscillat", "season", "period")


@dataclass(frozen=True)
class Sample:
    """A signal, its true states, and its exact timescales in samples, slowest first."""

    x: np.ndarray
    labels: np.ndarray | None = None
    timescales: tuple[float, ...] = ()


@dataclass(frozen=True)
class Row:
    """A process, and the floors that an analysis of it must meet.

    Attributes
    ----------
    draw : callable
        It makes a `Sample` from a random generator.
    states : int
        The true number of metastable states, which must be found.
    ari : float, optional
        The lowest adjusted Rand index of the labels.
    error : float, optional
        The largest relative error of the slowest timescale.
    words : tuple of str
        A warning must contain one of these, if there are any.
    codes : bool
        Whether the values are codes in no order.
    has_floors : bool
        False for a row that is only reported.
    """

    draw: Callable[[Generator], Sample]
    states: int
    ari: float | None = None
    error: float | None = None
    words: tuple[str, ...] = ()
    codes: bool = False
    has_floors: bool = True

    def sample(self, seed: int) -> Sample:
        return self.draw(np.random.default_rng(seed))


def walk(matrix: np.ndarray, length: int, rng: Generator) -> np.ndarray:
    """A path of a Markov chain that starts in equilibrium."""
    size = len(matrix)
    invariant = np.linalg.solve(np.eye(size) - matrix.T + 1, np.ones(size)).clip(0)
    state = rng.choice(size, p=invariant / invariant.sum())
    thresholds = np.cumsum(matrix, axis=1)[:, :-1].tolist()
    path = []
    for uniform in rng.random(length).tolist():
        state = bisect(thresholds[state], uniform)
        path.append(state)
    return np.array(path)


def chain_timescales(matrix: np.ndarray, count: int) -> tuple[float, ...]:
    """The slowest finite timescales of a Markov chain."""
    moduli = np.sort(np.abs(np.linalg.eigvals(matrix)))[::-1]
    return tuple(-1 / np.log(moduli[1 : count + 1]))


def chain_on_a_line(states: int, hop: float) -> np.ndarray:
    """The transition matrix of states in a row. Each neighbour is reached with chance `hop`."""
    moves = hop * (np.eye(states, k=1) + np.eye(states, k=-1))
    return moves + np.diag(1 - moves.sum(axis=1))


def autoregression(coefficients: list[float], rng: Generator, length: int, *columns: int):
    """A stationary autoregression with standard normal innovations."""
    innovations = rng.standard_normal((BURN_IN + length, *columns))
    return lfilter([1], [1, *(-c for c in coefficients)], innovations, axis=0)[BURN_IN:]


def red_noise(slope: float, rng: Generator, length: int, *columns: int) -> np.ndarray:
    """An AR(1) process of unit variance."""
    return np.sqrt(1 - slope**2) * autoregression([slope], rng, length, *columns)


# Diffusions


@dataclass(frozen=True)
class Landscape:
    """A potential on a box with `cells` cells on each axis. kT is also the diffusion constant."""

    potential: Callable[..., np.ndarray]
    box: tuple[tuple[float, float], ...]
    cells: int
    kT: float

    @property
    def widths(self) -> np.ndarray:
        return np.ptp(self.box, axis=1) / self.cells

    @property
    def positions(self) -> np.ndarray:
        """The integer coordinates of the cells, one row for each."""
        return np.array(list(np.ndindex((self.cells,) * len(self.box))))

    @property
    def centres(self) -> np.ndarray:
        return np.min(self.box, axis=1) + (self.positions + 0.5) * self.widths

    def basins(self, x: np.ndarray) -> np.ndarray:
        """The well that holds each point of a one-dimensional landscape, counted from the left."""
        centres = self.centres.ravel()
        energy = self.potential(centres)
        left, middle, right = energy[:-2], energy[1:-1], energy[2:]
        peaks = (left < middle) & (middle >= right)
        # The cell on top of a barrier belongs to the side of its lower neighbour.
        edges = centres[1:-1] + np.sign(right - left) * self.widths / 2
        return np.searchsorted(edges[peaks], x)


@cache
def propagator(landscape: Landscape, dt: float) -> tuple[np.ndarray, np.ndarray]:
    """The transition matrix between cells over the time `dt`, and its finite timescales.

    A walker jumps to a neighbouring cell at the rate kT / width^2 exp(-rise in energy / 2). The
    generator is then similar to a symmetric matrix, whose eigenvectors give the exponential.
    """
    energy = landscape.potential(*landscape.centres.T) / landscape.kT
    energy = np.minimum(energy - energy.min(), HIGHEST_ENERGY)
    offsets = np.abs(landscape.positions[:, None] - landscape.positions)
    coupling = (offsets.sum(axis=2) == 1) * (offsets @ (landscape.kT / landscape.widths**2))
    boltzmann = np.exp((energy[:, None] - energy) / 2)
    rates, vectors = np.linalg.eigh(np.diag((coupling * boltzmann).sum(axis=1)) - coupling)
    matrix = (boltzmann * ((vectors * np.exp(-rates * dt)) @ vectors.T)).clip(0)
    return matrix / matrix.sum(axis=1, keepdims=True), 1 / (rates[1:] * dt)


def diffuse(landscape: Landscape, dt: float, length: int, rng: Generator):
    """Positions every `dt`, uniform within their cells, and the exact timescales."""
    matrix, timescales = propagator(landscape, dt)
    centres = landscape.centres[walk(matrix, length, rng)]
    return (
        centres + landscape.widths * rng.uniform(-0.5, 0.5, centres.shape)
    ).squeeze(), timescales


def prinz_potential(x):
    barriers = (0.8, 80, 0), (0.2, 80, 0.5), (0.5, 40, -0.5)
    return 4 * (x**8 + sum(h * np.exp(-sharpness * (x - at) ** 2) for h, sharpness, at in barriers))


def triple_well_potential(x, y):
    bumps = (3, 0, 1 / 3), (-3, 0, 5 / 3), (-5, 1, 0), (-5, -1, 0)
    walls = 0.2 * (x**4 + (y - 1 / 3) ** 4)
    return walls + sum(h * np.exp(-((x - a) ** 2) - (y - b) ** 2) for h, a, b in bumps)


def double_well(tilt: float, kT: float) -> Landscape:
    """Wells at -1 and 1, of which the left one is the deeper by 4 `tilt`."""
    return Landscape(lambda x: (x**2 - 1) ** 2 + tilt * (3 * x - x**3), ((-1.8, 1.8),), 400, kT)


PRINZ = Landscape(prinz_potential, ((-1.2, 1.2),), 480, 1.0)
TRIPLE_WELL = Landscape(triple_well_potential, ((-2.1, 2.1), (-1.5, 2.5)), 38, 1.09**2 / 2)
EVEN_WELLS = (double_well(0, 0.25),) * 2
TILTED_WELLS = double_well(1 / 16, 0.18), double_well(1 / 8, 0.18)


def prinz(rng: Generator) -> Sample:
    """The four wells on a line of Prinz and others."""
    x, timescales = diffuse(PRINZ, 0.005, LONG, rng)
    return Sample(x, PRINZ.basins(x), tuple(timescales[:3]))


def triple_well(rng: Generator) -> Sample:
    """Two deep wells side by side, and a shallow one above them."""
    points, timescales = diffuse(TRIPLE_WELL, 0.1, LONG, rng)
    x, y = points.T
    shallow = (np.abs(x) < 0.95) & (y > 0.95)
    return Sample(points, np.where(shallow, 2, x > 0), tuple(timescales[:2]))


def quadruple_well(axes: tuple[Landscape, Landscape], dt: float, rng: Generator) -> Sample:
    """An independent double well on each of two axes."""
    (x, along_x), (y, along_y) = (diffuse(axis, dt, MEDIUM, rng) for axis in axes)
    fast, slow = sorted([along_x[0], along_y[0]])
    labels = 2 * axes[0].basins(x) + axes[1].basins(y)
    return Sample(np.column_stack([x, y]), labels, (slow, fast, slow * fast / (slow + fast)))


def hidden_wells(dimension: int, rng: Generator, noise: float = 0.0) -> Sample:
    """The quadruple well among axes of fast red noise, rotated at random, plus white noise."""
    wells = quadruple_well(EVEN_WELLS, 1.0, rng)
    x = np.hstack([wells.x, red_noise(0.5, rng, MEDIUM, dimension - 2)])
    rotation, _ = np.linalg.qr(rng.standard_normal((dimension, dimension)))
    return replace(wells, x=x @ rotation + noise * rng.standard_normal(x.shape))


# Hidden Markov chains. An emission turns a path of states into what is observed.

Emission = Callable[[np.ndarray, Generator], np.ndarray]


def hidden_chain(states: int, hop: float, emit: Emission, length: int = LONG):
    """The process that shows a `chain_on_a_line` through an emission."""
    matrix = chain_on_a_line(states, hop)

    def draw(rng: Generator) -> Sample:
        path = walk(matrix, length, rng)
        return Sample(emit(path, rng), path, chain_timescales(matrix, states - 1))

    return draw


def levels(separation: float) -> Emission:
    """Evenly spaced levels under standard normal noise."""
    return lambda path, rng: rng.normal(separation * path)


def volatility(path, rng):
    """Equal means; only the standard deviations differ."""
    return rng.normal(0, np.where(path, 2.5, 1))


def coloured(path, rng):
    """Levels under red noise, as after an instrument's filter. This is no hidden Markov model."""
    return 2 * path + red_noise(0.7, rng, len(path))


def square_root(path, rng):
    """Two thin bands, bent so that no straight line divides them."""
    x = rng.normal(0, np.sqrt(30), len(path))
    return np.column_stack([x, rng.normal(1 - 2 * path, np.sqrt(0.015)) + np.sqrt(np.abs(x))])


def swiss_roll(path, rng):
    """Four clouds at the corners of a square, rolled up in three dimensions."""
    corners = 7.5 * np.array([[1, 1], [1, 2], [2, 2], [2, 1]])
    angle, height = rng.normal(corners[path]).T
    return np.column_stack([angle * np.cos(angle), height, angle * np.sin(angle)])


def student(path, rng):
    """Levels under noise with heavy tails: Student's t with 3 degrees of freedom."""
    return 2 * path + rng.standard_t(3, len(path))


def poisson(path, rng):
    """Counts, as of photons."""
    return rng.poisson(np.where(path, 5, 2))


def log_normal(path, rng):
    """Levels under skewed, multiplicative noise."""
    return rng.lognormal(1.5 * path)


def five_noisy_axes(path, rng):
    """Three corners of a triangle of side 2, in a random plane, under Student's t on five axes."""
    axes, _ = np.linalg.qr(rng.standard_normal((5, 5)))
    return np.sqrt(2) * axes[path] + rng.standard_t(3, (len(path), 5))


# Other signals


def shuffled_codes(count: int, rng: Generator) -> Sample:
    """A reversible chain on codes that fall into three blocks, in no order."""
    blocks = rng.permutation(count) % 3
    affinity = np.array([[1, 0.01, 0.001], [0.01, 1, 0.02], [0.001, 0.02, 1]])
    uniform = rng.random((count, count))
    weights = (uniform + uniform.T) * affinity[np.ix_(blocks, blocks)]
    matrix = weights / weights.sum(axis=1, keepdims=True)
    path = walk(matrix, LONG, rng)
    return Sample(path, blocks[path], chain_timescales(matrix, 2))


def lorenz_x(rng: Generator) -> Sample:
    """The first coordinate of the Lorenz system every 0.05 time units. The states are its lobes."""

    def velocity(point):
        x, y, z = point.tolist()
        return np.array([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z])

    point, step = rng.uniform(1, 2, 3), 0.025
    orbit = np.empty(BURN_IN + 2 * MEDIUM)
    for index in range(len(orbit)):
        # The classical Runge-Kutta method.
        k1 = velocity(point)
        k2 = velocity(point + step / 2 * k1)
        k3 = velocity(point + step / 2 * k2)
        k4 = velocity(point + step * k3)
        point = point + step / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        orbit[index] = point[0]
    x = orbit[BURN_IN::2]
    return Sample(x, (x > 0).astype(int))


def ornstein_uhlenbeck(rng: Generator) -> Sample:
    """One well, seen exactly."""
    return Sample(autoregression([np.exp(-1 / 2)], rng, MEDIUM), timescales=(2.0,))


def noisy_ornstein_uhlenbeck(rng: Generator) -> Sample:
    """One slow well under white noise of the same variance."""
    return Sample(rng.normal(red_noise(0.98, rng, LONG)), timescales=(-1 / np.log(0.98),))


def damped_oscillation(rng: Generator) -> Sample:
    """An AR(2) process of period 11.1. The timescale is that of its envelope."""
    return Sample(autoregression([1.6, -0.9], rng, MEDIUM), timescales=(-2 / np.log(0.9),))


def seasonal(rng: Generator) -> Sample:
    """Red noise about a yearly cycle."""
    return Sample(3 * np.sin(2 * np.pi / 365 * np.arange(SHORT)) + red_noise(0.7, rng, SHORT))


def trend(rng: Generator) -> Sample:
    """Red noise about a rising line."""
    return Sample(np.linspace(0, 5, SHORT) + red_noise(0.7, rng, SHORT))


ROWS = {
    "prinz": Row(prinz, 4, ari=0.98, error=0.15),
    "quadruple": Row(partial(quadruple_well, EVEN_WELLS, 10.0), 4, ari=0.98, error=0.15),
    "quadruple_asym": Row(partial(quadruple_well, TILTED_WELLS, 10.0), 4, ari=0.98, error=0.15),
    "sqrt": Row(hidden_chain(2, 0.05, square_root, MEDIUM), 2, ari=0.98, error=0.15),
    "integers12": Row(partial(shuffled_codes, 12), 3, ari=0.98, error=0.15, codes=True),
    "triple_well_2d": Row(triple_well, 3, ari=0.97, error=0.15),
    "swissroll": Row(hidden_chain(4, 0.05, swiss_roll, MEDIUM), 4, ari=0.98, error=0.1),
    "hidden8": Row(partial(hidden_wells, 8), 4, ari=0.98, error=0.1),
    "hidden30": Row(partial(hidden_wells, 30), 4, ari=0.98, error=0.1),
    "hidden100": Row(partial(hidden_wells, 100), 4, ari=0.98, error=0.1),
    "hidden30_noisy": Row(partial(hidden_wells, 30, noise=0.7), 4, ari=0.93, error=0.2),
    "hmm2_sep1": Row(hidden_chain(2, 0.01, levels(1)), 2, ari=0.85, error=0.2),
    "hmm2_sep2": Row(hidden_chain(2, 0.01, levels(2)), 2, ari=0.96, error=0.2),
    "hmm3_sep1.5": Row(hidden_chain(3, 0.01, levels(1.5)), 3, ari=0.93, error=0.2),
    "volatility": Row(hidden_chain(2, 0.01, volatility), 2, ari=0.89, error=0.2),
    "coloured": Row(hidden_chain(2, 0.003, coloured), 2, ari=0.9, error=0.35),
    "integers200": Row(partial(shuffled_codes, 200), 3, ari=0.99, error=0.15, codes=True),
    "noisy_ou": Row(noisy_ornstein_uhlenbeck, 1, error=0.2),
    "ou": Row(ornstein_uhlenbeck, 1),
    "ar2": Row(damped_oscillation, 1, words=OSCILLATION),
    "seasonal": Row(seasonal, 1, words=OSCILLATION),
    "trend": Row(trend, 1, words=("trend",)),
    "lorenz_x": Row(lorenz_x, 2),
    "student": Row(hidden_chain(2, 0.01, student), 2, has_floors=False),
    "poisson": Row(hidden_chain(2, 0.01, poisson), 2, has_floors=False),
    "log_normal": Row(hidden_chain(2, 0.01, log_normal), 2, has_floors=False),
    "heavy5": Row(hidden_chain(3, 0.01, five_noisy_axes), 3, has_floors=False),
}
