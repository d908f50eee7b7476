"""`analyze` with no options, against known graphons, closed forms and the reference figures."""

import pickle

import numpy as np
import pytest
from scipy.signal import lfilter

import transferops as to

TRIPLE, QUADRUPLE = to.examples.triple_peak(), to.examples.quadruple_peak()
GRID = (np.arange(1000) + 0.5) / 1000


def noise(n, seed=0):
    return np.random.default_rng(seed).standard_normal(n)


def ar1(slope, n, seed=0):
    return lfilter([1], [1, -slope], noise(n, seed))


@pytest.fixture(scope="module")
def walk():
    return TRIPLE.kernel.walk(20_000, rng=0)


@pytest.fixture(scope="module")
def triple(walk):
    return to.analyze(walk)


@pytest.mark.parametrize(
    ("graphon", "clusters", "bound"), [(TRIPLE, 3, 0.021), (QUADRUPLE, 4, 0.024)]
)
def test_examples_are_learned(graphon, clusters, bound):
    distances = []
    for seed in range(4):
        result = to.analyze(graphon.kernel.walk(20_000, rng=seed), domain=graphon.domain)
        assert (result.clustering.n_clusters, result.clear_gap) == (clusters, True)
        assert result.reversible == graphon.is_symmetric == (result.graphon is not None)
        rows = np.abs(result.kernel(GRID[:, None], GRID) - graphon.kernel(GRID[:, None], GRID))
        distances.append(
            np.average(rows.mean(1) / 2, weights=graphon.kernel.invariant_density(GRID))
        )
    assert np.mean(distances) <= bound


def test_graphon_is_symmetric_scaled_and_near_the_truth(triple):
    x = GRID[2:-2:4]
    learned, true = triple.graphon(x[:, None], x), TRIPLE(x[:, None], x)
    np.testing.assert_allclose(learned, learned.T, atol=1e-12)
    assert learned.min() >= 0 and 0.99 < learned.max() <= 1
    assert np.abs(learned / learned.sum() - true / true.sum()).sum() / 2 < 0.05
    assert triple.kernel.is_reversible


def test_lemon_slice_as_an_angle_and_in_the_plane():
    path = to.examples.lemon_slice(20_000, rng=1)
    angle = np.degrees(np.arctan2(path[:, 1], path[:, 0]))
    clustering = to.analyze(angle, domain=to.Circle(-180, 180)).clustering
    np.testing.assert_allclose(clustering.boundaries, [-144, -72, 0, 72, 144], atol=5)
    assert clustering.predict(179) == clustering.predict(-179)
    labels, wells = to.analyze(path, clusters=5).clustering.labels, (angle % 360 // 72).astype(int)
    table = np.bincount(5 * wells + labels, minlength=25).reshape(5, 5)
    assert sorted(table.argmax(axis=1)) == list(range(5))
    assert table.max(axis=1).sum() > 0.98 * len(path)


def test_clusters_are_found_in_six_dimensions(walk):
    rng = np.random.default_rng(0)
    mixed = np.column_stack([walk[:5000], 0.05 * rng.standard_normal((5000, 5))])
    result = to.analyze(mixed @ np.linalg.qr(rng.standard_normal((6, 6)))[0], clusters=2)
    agreement = np.mean(result.clustering.labels == (walk[:5000] > 0.62))
    assert max(agreement, 1 - agreement) > 0.9
    assert result.domain.contains(result.kernel.walk(50, rng=0)).all()


@pytest.mark.parametrize("signal", [noise(20_000), noise(60), np.tan(noise(5000) * 100)])
def test_white_noise_has_one_cluster(signal):
    result = to.analyze(signal)
    assert result.clustering.n_clusters == 1
    assert result.clear_gap and "above the noise" in repr(result)


@pytest.mark.parametrize("n", [21, 60, 170])
def test_a_short_signal_is_validated_and_flagged(n):
    result = to.analyze(noise(n))
    assert result.chapman_kolmogorov().steps[-1] > 1 and result.vamp_score().mean < 2
    assert "pairs are few" in repr(result) and "adds nothing" in repr(result)


def test_a_single_well_has_no_gap_and_says_so():
    result = to.analyze(ar1(0.9, 20_000))
    assert (result.clustering.n_clusters, result.clear_gap, result.reversible) == (1, False, True)
    assert "no clear gap" in repr(result) and "adds nothing" in repr(result)
    np.testing.assert_allclose(result.decomposition.values[:4], 0.9 ** np.arange(4), atol=0.03)


def test_diffusion_round_a_circle_has_no_gap():
    result = to.analyze(np.cumsum(30 + 10 * noise(8000)), domain=to.Circle(0, 360))
    assert (result.clustering.n_clusters, result.reversible) == (1, False)
    assert "wrapped" in repr(result)


def test_too_many_clusters_warn(walk):
    with pytest.warns(to.TransferOpsWarning, match="supports only 3"):
        result = to.analyze(walk[:8000], clusters=5)
    assert result.clustering.n_clusters == 5 and "supports only 3" in result.warnings[0]


def test_splitting_a_complex_pair_warns():
    with pytest.warns(to.TransferOpsWarning) as caught:
        to.Koopman(QUADRUPLE).eig(4).cluster(3)
    assert any("complex pair" in str(warning.message) for warning in caught)


def test_outliers_make_no_cluster(walk, triple):
    spoilt = walk.copy()
    spoilt[500:514], spoilt[9000] = 1e4 + noise(14), -300
    result = to.analyze(spoilt)
    np.testing.assert_allclose(
        result.clustering.boundaries, triple.clustering.boundaries, atol=0.005
    )
    assert result.kernel.log_likelihood(walk) > triple.kernel.log_likelihood(walk) - 0.03


@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1.8, 32), (1e5, -3e8)])
def test_units_do_not_matter(walk, scale, offset):
    rounded = np.round(walk[:4000], 2)  # ties are the hard case
    a, b = to.analyze(rounded), to.analyze(scale * rounded + offset)
    np.testing.assert_allclose(a.decomposition.values, b.decomposition.values, atol=1e-8)
    np.testing.assert_array_equal(a.clustering.labels, b.clustering.labels)
    assert a.log_likelihood == pytest.approx(b.log_likelihood + np.log(scale), abs=1e-6)
    assert a.choices == b.choices


def test_the_same_input_gives_the_same_result(walk):
    assert to.analyze(walk[:2000]).to_dict() == to.analyze(list(walk[:2000])).to_dict()


def test_a_result_survives_pickling_for_worker_processes(triple):
    triple.kernel.forecast(0.5, 3)
    assert triple.kernel.invariant_density(0.2) > 1
    copy = pickle.loads(pickle.dumps(triple))
    assert copy.to_dict() == triple.to_dict()
    np.testing.assert_array_equal(copy.kernel.walk(9, rng=0), triple.kernel.walk(9, rng=0))
    assert copy.decomposition.cluster(2).boundaries == triple.decomposition.cluster(2).boundaries


def test_a_series_lends_its_name(walk):
    import pandas

    assert to.analyze(pandas.Series(walk[:300], name="depth")).to_dict()["columns"] == ["depth"]


def test_balance_test_keeps_its_level_under_serial_correlation():
    few = {"basis": to.Legendre(3), "rank": 2, "clusters": 1}
    p_values = [to.analyze(ar1(0.98, 2000, seed), **few).balance_p_value for seed in range(20)]
    assert np.sum(np.less(p_values, 0.05)) <= 3
    assert to.analyze(QUADRUPLE.kernel.walk(1000, rng=0), **few).balance_p_value < 0.01


def test_wrongly_assumed_reversibility_is_pointed_out():
    result = to.analyze(QUADRUPLE.kernel.walk(20_000, rng=0), reversible=True)
    assert result.clustering.n_clusters == 2
    assert any("direction in time" in sentence for sentence in result.warnings)


def test_intervals_match_the_spread_over_walks(triple):
    found, exact = triple.confidence_intervals(), to.Koopman(TRIPLE).eig(3)
    assert found.values.shape == (len(triple.decomposition.values), 2)
    np.testing.assert_allclose(np.diff(found.values[1:3])[:, 0] / 4, [0.002, 0.007], rtol=0.3)
    wide = triple.confidence_intervals(0.999)
    for ends, truth in [
        (wide.values[1:3], exact.values[1:]),
        (wide.boundaries, exact.cluster().boundaries),
        (wide.transition_matrix, exact.cluster().transition_matrix),
    ]:
        assert np.all((ends[..., 0] < truth) & (truth < ends[..., 1]))
    assert np.all(found.values[3:, 0] <= 0)  # the truth there is 0
    with pytest.raises(to.InputError, match="between 0 and 1"):
        triple.confidence_intervals(95)


def test_a_markov_signal_passes_validation(triple):
    found = triple.implied_timescales([1, 2, 4])
    exact = -1 / np.log([0.946489895794, 0.706000774642])
    np.testing.assert_allclose(found.timescales, [exact] * 3, rtol=0.1)
    assert np.all((found.lower < found.timescales) & (found.timescales < found.upper))
    assert triple.chapman_kolmogorov().passed
    assert triple.vamp_score().mean == pytest.approx(1 + 0.94649**2 + 0.706**2, abs=0.03)


def test_a_signal_with_memory_fails_validation():
    result = to.analyze(ar1(0.98, 20_000) + 4 * noise(20_000, 1))
    assert not result.chapman_kolmogorov().passed
    slowest = result.implied_timescales().timescales[:, 0]
    assert slowest[-1] > 3 * slowest[0]


def test_cross_validation_does_not_reward_a_dictionary_for_noise():
    result = to.analyze(noise(2000), basis=to.Indicators(30), reversible=False)
    assert result.vamp_score(4).mean < np.sum(result.decomposition.values[:4] ** 2) - 0.05


def test_too_fine_a_dictionary_scores_worse(walk):
    coarse, fine = (to.analyze(walk[:5000], basis=to.Indicators(n)) for n in (40, 300))
    assert fine.vamp_score(3).mean < coarse.vamp_score(3).mean


def test_kernel_is_proper_where_the_data_never_went(walk):
    kernel = to.analyze(walk[:3000], domain=to.Interval(-2, 3)).kernel
    y = np.linspace(-2, 3, 50_001)
    rows = kernel(np.array([-2, -1, 0.5, 2.5, 3])[:, None], y)
    assert rows.min() > 0
    np.testing.assert_allclose(np.trapezoid(rows, y), 1, atol=1e-5)
    assert np.isfinite(kernel.log_likelihood([-1.9, 2.9, 0.5]))


def test_beyond_its_domain_a_kernel_warns_or_refuses(triple):
    with pytest.warns(to.TransferOpsWarning, match="nearest row"):
        assert triple.kernel(1.5, 0.8) == triple.kernel(triple.domain.b, 0.8)
    assert triple.kernel(0.8, 1.5) == 0
    with pytest.raises(to.InputError, match="wider domain"):
        triple.kernel.forecast(1.5)


def test_forecasts_follow_the_closed_form():
    kernel = to.analyze(ar1(0.8, 20_000)).kernel
    for steps in (1, 3, 10**6):
        forecast, spread = kernel.forecast(2.0, steps), np.sqrt((1 - 0.64**steps) / 0.36)
        assert forecast.mean == pytest.approx(2 * 0.8**steps, abs=0.08)
        assert forecast.quantile(0.8413) - forecast.quantile(0.5) == pytest.approx(spread, rel=0.06)
        assert forecast.integral() == pytest.approx(1, abs=1e-4)


def test_kinetics_of_the_learned_kernel(triple):
    committor = triple.kernel.committor(to.Interval(0, 0.3), to.Interval(0.7, 1))
    assert committor(0.5) == pytest.approx(0.418145875, abs=0.03)
    passage = triple.kernel.mean_first_passage_time(to.Interval(0.7, 1))
    assert passage(0.2) == pytest.approx(45.0787051, rel=0.1)


def test_parts_that_never_meet():
    result = to.analyze([noise(3000), noise(2000, 1) + 20])
    np.testing.assert_allclose(result.decomposition.values[:2], 1, atol=1e-9)
    np.testing.assert_array_equal(result.clustering.transition_matrix, np.eye(2))
    assert [set(labels) for labels in result.clustering.labels] == [{0}, {1}]
    assert "never seen to pass" in repr(result)
    assert result.to_dict()["dwell_times"] == [None, None]


def test_two_valued_signal():
    x = np.cumsum(np.random.default_rng(0).random(20_000) < 0.01) % 2
    clustering = to.analyze(x).clustering
    np.testing.assert_array_equal(clustering.labels, x)
    assert clustering.boundaries == pytest.approx([0.5], abs=0.2)


@pytest.mark.parametrize(
    "basis", [to.Gaussians(20, 0.05), to.Gaussians(50, 0.2), to.Indicators(150)]
)
def test_a_named_dictionary_is_used_as_given(walk, basis):
    result = to.analyze(walk, basis=basis, rank=3, reversible=True)
    direct = to.Koopman(to.Trajectories(walk, reversible=True)).galerkin(basis).eig(3)
    np.testing.assert_allclose(result.decomposition.values[:3], direct.values, atol=1e-10)
    assert result.rank == 3 and result.decomposition.values.max() <= 1
    assert repr(basis) in repr(result)


def test_streams_and_dask_arrays():
    import dask.array as da

    x = TRIPLE.kernel.walk(1_200_000, rng=0)
    whole = to.analyze(x, domain=TRIPLE.domain)
    lazy = to.analyze(da.from_array(x, 170_000), domain=TRIPLE.domain)
    np.testing.assert_allclose(lazy.decomposition.values, whole.decomposition.values, atol=1e-10)
    stream = to.analyze(to.Trajectories.from_chunks(np.array_split(x, 9), TRIPLE.domain))
    for result in whole, stream:
        np.testing.assert_allclose(result.decomposition.values[1:3], [0.94649, 0.706], atol=0.003)
        np.testing.assert_allclose(result.clustering.boundaries, [0.367, 0.633], atol=0.004)


@pytest.mark.parametrize(
    ("x", "options", "cause"),
    [
        (noise(10), {}, "too short"),
        (np.append(noise(30), np.full(9000, np.nan)), {}, "too short"),
        (noise(500), {"clusters": 0}, "clusters must be"),
        (noise(500), {"rank": 2.5}, "rank must be"),
        (noise(500), {"clusters": 9, "basis": to.Legendre(4)}, "only 4 values"),
        (noise(500), {"basis": "gaussians"}, "basis must be"),
        (noise(500), {"reversible": "yes"}, "True or False"),
        (noise(500), {"domain": to.Interval(0, 1)}, "outside the domain"),
    ],
)
def test_bad_input_names_its_cause(x, options, cause):
    with pytest.raises(to.InputError, match=cause):
        to.analyze(x, **options)


def test_a_mistyped_keyword_is_refused():
    with pytest.raises(TypeError, match="n_clusters"):
        to.analyze(noise(100), n_clusters=2)


@pytest.mark.parametrize(
    ("name", "column", "reverse", "best_peer"),
    [
        ("eureka_merged.csv", "mean_temp_c", False, -2.590),
        ("geyser.csv", "waiting", False, -3.599),
        ("riboswitch_Mol3_8_Ext_14.txt", None, False, -2.640),
        ("NGRIP_10yr.csv", "d18O", True, -1.893),
    ],
)
def test_real_signals_are_forecast_well(data_dir, name, column, reverse, best_peer):
    x = to.read_signal(data_dir / name, column, reverse=reverse).values
    past, future = np.split(x, [len(x) * 3 // 4])
    kernel = to.analyze(past, domain=to.Interval(np.nanmin(x), np.nanmax(x))).kernel
    assert kernel.log_likelihood(future) >= best_peer - 0.05


def test_eureka_has_two_seasons_but_no_clear_gap(data_dir):
    result = to.analyze(to.read_signal(data_dir / "eureka_merged.csv"))
    assert (result.clustering.n_clusters, result.clear_gap) == (2, False)
    assert "no clear gap" in repr(result)


def test_riboswitch_tails_make_no_cluster(data_dir):
    signal = to.read_signal(data_dir / "riboswitch_Mol3_8_Ext_14.txt")
    assert np.bincount(to.analyze(signal, clusters=5).clustering.labels).min() > 400


def test_no_cluster_is_cut_at_the_torus_seam(data_dir):
    signal, circle = to.read_signal(data_dir / "ala2_rama.xvg", [1, 2]), to.Circle(-180, 180)
    clustering = to.analyze(signal, clusters=3, domain=circle * circle).clustering
    phi = signal.values[np.abs(signal.values[:, 1]) > 175, 0]
    above, below = (
        clustering.predict(np.column_stack([phi, 0 * phi + psi])) for psi in (179, -179)
    )
    assert len(phi) > 100 and np.mean(above == below) > 0.98
