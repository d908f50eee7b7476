"""The estimator in scikit-learn's pipelines, searches and checks."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import transferops as to
from tests.known_signals import agreement, noise, two_states
from transferops.estimators import TransferOperatorModel

X = to.examples.triple_peak().kernel.walk(6000, rng=0)[:, None]


@pytest.mark.filterwarnings("ignore::transferops.TransferOpsWarning")
@parametrize_with_checks([TransferOperatorModel()])
def test_the_checks_of_scikit_learn(estimator, check):
    check(estimator)


def test_it_gives_what_analyze_gives():
    options = {"lag": 2, "clusters": 2, "basis": to.Gaussians(12), "reversible": True}
    model, result = TransferOperatorModel(**options).fit(X), to.analyze(X[:, 0], **options)
    np.testing.assert_allclose(model.transform(X), result.decomposition.functions(X[:, 0])[:, 1:2])
    np.testing.assert_array_equal(model.predict(X), result.clustering.labels)
    assert model.score(X) == pytest.approx(result.score(X[:, 0]))
    assert pickle.loads(pickle.dumps(model)).score(X) == model.score(X)


def test_a_search_over_a_pipeline_finds_the_better_model():
    pipeline = make_pipeline(StandardScaler(), TransferOperatorModel(memory=False))
    grid = {"transferoperatormodel__basis": [to.Indicators(2), to.Gaussians(20)]}
    search = GridSearchCV(pipeline, grid, cv=TimeSeriesSplit(3), error_score="raise").fit(X)
    assert search.best_index_ == 1 and search.predict([[0.2], [0.5], [0.8]]).tolist() == [0, 1, 2]


def test_hidden_states_missing_rows_and_names_of_columns():
    states = two_states(0.01, 0.01, 8000)
    frame = pd.DataFrame(noise((8000, 2)) + np.outer(states, [1.2, 0]), columns=["a", "b"])
    frame.iloc[5] = np.nan
    model = TransferOperatorModel(n_components=2).set_output(transform="pandas")
    labels = model.fit_predict(frame)
    assert labels[5] == -1 and agreement(np.delete(labels, 5), np.delete(states, 5)) > 0.9
    table = model.transform(frame)
    assert list(table) == ["transferoperatormodel0", "transferoperatormodel1"]
    assert table.isna().any(axis=1).tolist() == (labels < 0).tolist()


def test_a_very_short_signal_gives_a_warning_and_too_many_components_an_error():
    with pytest.warns(to.TransferOpsWarning, match="only 9 pairs"):
        TransferOperatorModel().fit(X[:10])
    with pytest.raises(to.InputError, match="n_components is 50"):
        TransferOperatorModel(n_components=50).fit(X)
