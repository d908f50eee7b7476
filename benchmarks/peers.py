"""The usual ways to find states: deeptime's Markov model, and hmmlearn's hidden Markov model.

Both are told the number of states, and whether the values are codes. They take a list of
trajectories without missing values.
"""

from itertools import pairwise

import numpy as np
from answers import Answer
from deeptime.clustering import KMeans
from deeptime.decomposition import TICA
from deeptime.markov import TransitionCountEstimator
from deeptime.markov.msm import MarkovStateModel, MaximumLikelihoodMSM
from hmmlearn.hmm import GaussianHMM

# With more columns than this, k-means needs the slow coordinates to be found first.
MOST_COLUMNS = 3
# The centres are fitted to a subsample, as is the custom for long signals.
CENTRES, POINTS_FOR_CENTRES = 100, 20_000
# A timescale has levelled off when doubling the lag changes it by less than this share.
PLATEAU = 0.1
# A lag may span this share of the longest trajectory, so that enough independent pairs remain.
LONGEST_LAG = 0.05
# Baum-Welch starts from lasting states: from hmmlearn's random matrix it often misses them.
INITIAL_STAY = 0.9
# This keeps the slowest fit within about a minute. A fit that reaches it says so.
MOST_ITERATIONS = 200


def coordinates(trajectories: list[np.ndarray], states: int) -> list[np.ndarray]:
    """The columns themselves, or if there are many, the `states` - 1 slowest from TICA."""
    columns = [x.reshape(len(x), -1).astype(float) for x in trajectories]
    if columns[0].shape[1] <= MOST_COLUMNS:
        return columns
    tica = TICA(lagtime=1, dim=max(states - 1, 1)).fit_fetch(columns)
    return [tica.transform(x) for x in columns]


def discretize(trajectories: list[np.ndarray], codes: bool) -> list[np.ndarray]:
    """Number the samples by their nearest centre. Codes, or a few values, are their own centres."""
    points = np.concatenate(trajectories)
    distinct, cells = np.unique(points, axis=0, return_inverse=True)
    if not codes and len(distinct) > CENTRES:
        subsample = np.random.default_rng(0).permutation(points)[:POINTS_FOR_CENTRES]
        cells = KMeans(CENTRES, fixed_seed=1).fit_fetch(subsample).transform(points)
    return np.split(cells.ravel(), np.cumsum([len(x) for x in trajectories])[:-1])


def model_at_plateau(paths: list[np.ndarray]) -> tuple[MarkovStateModel, str]:
    """The reversible model at the first of the lags 1, 2, 4, ... that levels off, and a note.

    If none does, it is the model at the lag that comes closest.
    """

    def fit(lag: int) -> MarkovStateModel:
        counts = TransitionCountEstimator(lag, "sliding").fit_fetch(paths).submodel_largest()
        return MaximumLikelihoodMSM(reversible=True).fit_fetch(counts)

    doublings = int(np.log2(LONGEST_LAG * max(map(len, paths))))
    candidates = []
    for model, doubled in pairwise(fit(2**power) for power in range(doublings + 1)):
        change = abs(doubled.timescales(1)[0] / model.timescales(1)[0] - 1)
        if change < PLATEAU:
            return model, ""
        candidates.append((change, model))
    _, model = min(candidates, key=lambda candidate: candidate[0])
    return model, f"the timescale never levels off, and changes least at lag {model.lagtime}"


def markov_model(trajectories: list[np.ndarray], states: int, codes: bool) -> Answer:
    """TICA, k-means, a reversible Markov model and PCCA+."""
    paths = discretize(coordinates(trajectories, states), codes)
    model, note = model_at_plateau(paths)
    cells = np.concatenate(paths)
    # A cell outside the largest connected set has no state.
    state_of_cell = np.full(cells.max() + 1, -1)
    assignments = model.pcca(states).assignments if states > 1 else 0
    state_of_cell[model.count_model.state_symbols] = assignments
    return Answer(states, state_of_cell[cells], model.timescales(1)[0], note=note)


def hidden_markov_model(trajectories: list[np.ndarray], states: int, codes: bool) -> Answer:
    """A Gaussian hidden Markov model. Each sample gets its most probable state."""
    if codes:
        return Answer(note="Gaussian emissions do not apply to codes")
    if states == 1:
        return Answer(note="a model of one state has no timescale")
    points = np.concatenate(coordinates(trajectories, states))
    lengths = [len(x) for x in trajectories]
    model = GaussianHMM(
        states,
        covariance_type="full",
        n_iter=MOST_ITERATIONS,
        init_params="mc",
        random_state=0,
    )
    model.startprob_ = np.full(states, 1 / states)
    model.transmat_ = INITIAL_STAY * np.eye(states) + (1 - INITIAL_STAY) / states
    model.fit(points, lengths)
    labels = model.predict_proba(points, lengths).argmax(axis=1)
    second = np.sort(np.abs(np.linalg.eigvals(model.transmat_)))[-2]
    capped = model.monitor_.iter == MOST_ITERATIONS
    note = f"stopped at the cap of {MOST_ITERATIONS} iterations" if capped else ""
    return Answer(states, labels, -1 / np.log(second), note=note)


PEERS = {"deeptime": markov_model, "Gaussian HMM": hidden_markov_model}
