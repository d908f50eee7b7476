import io
import subprocess
import sys
import warnings
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import transferops as to
from tests.known_signals import noise, two_states
from transferops.signals.result import findings_of

TRIPLE, QUADRUPLE = to.examples.triple_peak(), to.examples.quadruple_peak()


def draw(name, *arguments, **options):
    ax = Figure().add_subplot()
    assert getattr(to.plot, name)(*arguments, ax=ax, **options) is ax
    return ax


def curves(ax):
    return [line for line in ax.lines if not line.get_label().startswith("_")]


def mesh(ax):
    drawn = ax.collections[0]
    edges = drawn.get_coordinates()[0, :, 0].data
    return (edges[1:] + edges[:-1]) / 2, drawn.get_array().data


@pytest.fixture(scope="module")
def result():
    values = 40 * TRIPLE.kernel.walk(3000, rng=0) - 10
    values[100] = np.nan
    times = np.datetime64("2001-01-01") + np.arange(3001) + 50 * (np.arange(3001) >= 700)
    return to.analyze(to.Signal(values, ("heat (°C)",), times, (700,)), reversible=True)


@pytest.fixture(scope="module")
def plane():
    x = to.examples.lemon_slice(2000, rng=0)
    return to.analyze(x, clusters=3, basis=to.Gaussians(5) * to.Gaussians(5), reversible=False)


@pytest.fixture(scope="module")
def exact():
    return to.Koopman(TRIPLE).eig(3)


def test_matplotlib_is_loaded_late_and_pyplot_only_without_axes():
    script = """if True:
        import sys, transferops as to
        assert "matplotlib" not in sys.modules
        import matplotlib.figure
        g = to.examples.triple_peak()
        to.plot.graphon(g, ax=matplotlib.figure.Figure().add_subplot())
        assert "matplotlib.pyplot" not in sys.modules
        matplotlib.use("agg")
        assert to.plot.graphon(g).figure.number == 1
    """
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


@pytest.mark.parametrize("name", sorted(set(to.plot.__all__) - {"overview", "pseudospectrum"}))
def test_every_figure_labels_its_axes_and_leaves_the_style_alone(name, result):
    before = matplotlib.rcParams.copy()
    sources = {
        "adjacency": to.Graph([(0, 1), (1, 2)]),
        "evolution": to.SpatioTemporal(to.Evolution([QUADRUPLE])),
    }
    source = sources.get(name, result)
    ax = draw(name, *[source] * (2 if name == "comparison" else 1))
    assert ax.has_data() and ax.get_xlabel() and ax.get_ylabel()
    assert dict.__eq__(matplotlib.rcParams, before)
    with pytest.raises(to.InputError, match=r"Pass|numbers"):
        draw(name, *["text"] * (2 if name == "comparison" else 1))


def test_heat_maps_have_x_across_and_y_upwards():
    for name, f in (("graphon", QUADRUPLE), ("transition_density", QUADRUPLE.kernel)):
        x, values = mesh(draw(name, QUADRUPLE))
        assert_allclose(values, f(x, x[:, None]))


def test_a_series_shows_where_it_is_negative(result):
    ax = draw("transition_density", result, rank=2)
    (x, values), drawn = mesh(ax), ax.collections[0]
    assert_allclose(values, result.decomposition.transition_density(2)(x, x[:, None]), atol=1e-12)
    assert drawn.colorbar.get_ticks()[0] == values.min() < 0
    low, high = drawn.to_rgba(np.array([values.min(), values.max()]))
    assert low[0] > low[2] and high[0] < high[2]
    assert ax.get_xlabel() == "from heat (°C)"


def test_a_finite_graph_is_drawn_by_node():
    weights = np.array([[0, 2, 1], [2, 0, 5], [1, 5, 1.0]])
    graph = to.Graphon.from_graph(weights)
    assert_allclose(mesh(draw("graphon", graph))[1], weights)
    nodes, steps = mesh(draw("transition_density", graph))
    assert_allclose(nodes, [0, 1, 2], atol=1e-12)
    assert_allclose(steps.T, weights / weights.sum(axis=1, keepdims=True))
    assert draw("functions", to.Koopman(graph).eig(2)).get_xlim() == (-0.5, 2.5)


def test_the_spectrum_of_an_analysis_has_its_intervals_and_noise(result):
    ax = draw("spectrum", result)
    assert_array_equal(ax.lines[0].get_ydata()[:6], result.decomposition.values[:6])
    assert len(ax.lines[1].get_ydata()) == result.clustering.n_clusters == 3
    bars = np.array(ax.collections[0].get_segments())[:6, :, 1]
    assert_allclose(bars, result.confidence_intervals().values[:6], atol=1e-9)
    assert ax.patches[0].get_height() == pytest.approx(
        2 * findings_of(result).standard_errors.noise
    )


def test_a_complex_pair_lies_in_the_plane_and_gives_two_curves():
    found = to.Koopman(QUADRUPLE).eig(4)
    assert_array_equal(draw("spectrum", found).lines[0].get_xydata() @ [1, 1j], found.values)
    real, imaginary = curves(draw("functions", found, index=[2, 3]))
    values = found.functions(real.get_xdata())
    assert_allclose(
        [real.get_ydata(), imaginary.get_ydata()], [values[:, 2].real, values[:, 3].imag]
    )


def test_functions_are_the_named_family_with_the_boundaries(result):
    singular = to.Reweighted(QUADRUPLE).svd(4)
    for source, which in [(singular, "left"), (singular, "right"), (result, "densities")]:
        ax = draw("functions", source, which)
        x, y = curves(ax)[2].get_data()
        assert_allclose(
            y, getattr(getattr(source, "decomposition", source), which)[2](x), atol=1e-9
        )
    dotted = [line.get_xdata()[0] for line in ax.lines if line.get_linestyle() == ":"]
    assert_array_equal(dotted, result.clustering.boundaries)


def test_the_signal_is_coloured_by_cluster_and_its_line_stops_at_breaks(result):
    ax, labels = draw("signal", result), result.clustering.labels
    assert_array_equal(ax.collections[0].get_array(), labels[labels >= 0])
    assert np.flatnonzero(np.isnan(ax.lines[0].get_ydata())).tolist() == [100, 700]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time", "heat (°C)")
    loaded = draw("signal", to.Analysis(replace(findings_of(result), validator=None)))
    assert_array_equal(loaded.lines[0].get_ydata(), ax.lines[0].get_ydata())


def test_no_line_crosses_the_seam_or_joins_two_trajectories():
    ring = to.Graphon.blocks([[9, 1], [1, 9]], domain=to.Circle(0, 360))
    ax = draw("signal", [[340, 355, 370], [20, 30]], to.Koopman(ring).eig(2).cluster(2))
    assert_array_equal(ax.lines[0].get_ydata(), [340, 355, np.nan, 10, np.nan, 20, 30])


def test_a_long_signal_is_thinned_over_its_whole_length():
    ax = draw("signal", [np.arange(70_001.0), np.arange(70_001.0, 200_000)])
    x, y = ax.collections[0].get_offsets().T
    assert_array_equal(x, y)
    assert len(x) <= 50_000 and x[-1] > 199_990 and not ax.lines


def test_many_clusters_have_as_many_colours():
    ring = to.Graphon.blocks(np.eye(12) + 0.01)
    drawn = draw("signal", np.arange(0.5, 12) / 12, to.Koopman(ring).eig(12).cluster(12))
    dots = drawn.collections[0]
    assert len(np.unique(dots.to_rgba(dots.get_array()), axis=0)) == 12


def test_memberships_and_the_transition_matrix(exact):
    clustering = exact.cluster()
    lines = curves(draw("clusters", clustering))
    shares = np.transpose([line.get_ydata() for line in lines])
    assert_allclose(shares, clustering.memberships(lines[0].get_xdata()))
    ax = draw("transition_matrix", clustering)
    assert_allclose(ax.images[0].get_array(), 100 * clustering.transition_matrix)
    assert ax.texts[1].get_text() == f"{100 * clustering.transition_matrix[0, 1]:.1f}"


def test_maps_replace_curves_and_cover_only_the_data(plane):
    x = findings_of(plane).trace.values
    for ax, expected in [
        (draw("clusters", plane), plane.clustering.labels),
        (draw("functions", plane, index=2), plane.decomposition.right[2](x)),
        (draw("transition_density", plane, start=x[5]), plane.kernel(x[5], x)),
    ]:
        assert_array_equal(ax.collections[0].get_offsets(), x)
        assert_allclose(ax.collections[0].get_array(), expected, atol=1e-9)


def test_a_known_graphon_on_a_box_is_mapped_with_its_first_axis_across():
    w = to.Graphon(lambda x, y: 1 + y[..., 0], to.Interval(0, 1) * to.Circle(0, 5))
    x, values = mesh(draw("graphon", w, start=[0.5, 1]))
    assert_allclose(values, np.broadcast_to(1 + x, values.shape))


def test_the_fan_holds_the_kernels_quantiles():
    ax = draw("forecast", TRIPLE, 0.2, 3)
    low, median, high = TRIPLE.kernel.forecast(0.2, 3).quantile([0.025, 0.5, 0.975])
    assert_allclose(ax.lines[0].get_ydata()[[0, 3]], [0.2, median])
    x, y = ax.collections[0].get_paths()[0].vertices.T
    assert_allclose(np.unique(y[x == 3]), [low, high])


def test_the_fan_follows_a_drift_across_the_seam():
    drift = to.Graphon(lambda x, y: np.exp(20 * np.cos(2 * np.pi * (y - x - 0.1))), to.Circle(0, 1))
    median = draw("forecast", drift, 0.85, 3).lines[0].get_ydata()
    assert_allclose(median, [0.85, 0.95, 1.05, 1.15], atol=1e-3)


def test_the_checks_draw_their_own_numbers(result):
    times, test = result.implied_timescales(), result.chapman_kolmogorov()
    every, solid = draw("implied_timescales", times).lines[2:4]
    assert_array_equal(every.get_ydata(), times.timescales[:, 1])
    assert 0 < times.is_noise[:, 1].mean() < 1 and every.get_markerfacecolor() == "white"
    assert_array_equal(np.isnan(solid.get_ydata()), times.is_noise[:, 1])
    ax = draw("chapman_kolmogorov", test)
    assert_array_equal(curves(ax)[1].get_ydata(), test.predicted[:, 1, 1])
    assert_array_equal(ax.containers[1][0].get_ydata(), test.observed[:, 1, 1])


def test_a_comparison_lays_data_over_quadrature(exact):
    data = to.Trajectories(TRIPLE.kernel.walk(20_000, rng=0), domain=TRIPLE.domain, reversible=True)
    ax = draw("comparison", exact, to.Koopman(data).galerkin(to.Gaussians(20)).eig(3))
    drawn = np.array([line.get_ydata() for line in ax.lines])
    assert 0 < np.abs(drawn[::2] - drawn[1::2]).mean() < 0.1
    assert ax.get_legend().get_title().get_text() == "quadrature (solid) / data (dashed)"


def test_the_overview_has_w_only_if_reversible(result, plane):
    for source in (result, plane):
        titles = [ax.get_ylabel() for ax in to.plot.overview(source, figure=Figure()).axes]
        assert any("transition density" in title for title in titles)
        assert ("graphon w" in titles) == source.reversible


@pytest.mark.parametrize("name", ["$x_{$", "$a$ <script>", "気温"])
def test_a_name_stays_text(name):
    ax = draw("signal", to.Signal(np.arange(5.0), (name,)))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ax.figure.savefig(io.BytesIO())
    assert ax.get_ylabel() == name and not ax.yaxis.label.get_parse_math()
    # Before 3.11, Matplotlib has no placeholder for a letter that no installed font has.
    assert not caught or (not name.isascii() and matplotlib.__version_info__ < (3, 11))


def test_bad_requests_name_the_remedy(result, plane, exact):
    for message, name, source, options in [
        ("reversible=True", "graphon", plane, {}),
        ("'functions' or 'densities'", "functions", exact, {"which": "left"}),
        ("from 0 to 2", "functions", exact, {"index": 3}),
        ("one index", "functions", plane, {"index": [1, 2]}),
        ("from 0 to 1", "signal", plane, {"column": 2}),
        ("empty", "signal", [], {}),
        ("start=", "forecast", TRIPLE, {}),
        ("Leave out start", "graphon", result, {"start": 0.5}),
    ]:
        with pytest.raises(to.InputError, match=message):
            draw(name, source, **options)


def test_a_graphon_with_a_pole_can_be_drawn():
    ax = to.plot.graphon(to.Graphon(lambda x, y: -np.log(np.abs(x - y))))
    assert ax.collections[0].get_array().max() == pytest.approx(np.log(300))


@pytest.mark.parametrize("rounded", [False, True], ids=["experts", "boxes"])
def test_the_bands_of_a_signal_with_memory_are_those_of_its_forecasts(rounded):
    x = 2 * two_states(0.03, 0.03, 6000, seed=0) + noise(6000, 0)
    x = x.round() if rounded else x
    result, history = to.analyze(x, clusters=2, memory=True), np.append(x[:50], [3.0] * 5)
    drawn = draw("forecast", result, history, 25).lines[0].get_ydata()
    medians = [result.forecast(history, steps).quantile(0.5) for steps in (1, 2, 8, 25)]
    assert medians[0] - medians[-1] > 0.4
    assert_allclose(drawn[[1, 2, 8, 25]], medians, atol=0.05)


NAMES = np.array(["a long name at night", "a long name at noon", "rest", "walk"])


@pytest.fixture(scope="module")
def words():
    return NAMES[(2 * two_states(0.05, 0.05, 2000, seed=0) + (noise(2000, 0) > 0)).astype(int)]


def test_each_name_has_a_whole_cell_and_a_tick_of_its_own(words):
    result = to.analyze(words)
    ax = draw("transition_density", result)
    x, values = mesh(ax)
    assert_allclose(x, [0, 1, 2, 3])
    assert_allclose(values, result.kernel(x, x[:, None]))
    assert ax.collections[0].colorbar.ax.get_ylabel() == "transition probability"
    assert ax.get_xticklabels()[0].get_rotation() > 0
    assert draw("clusters", result).get_xlim() == (-0.5, 3.5)
    for ticks in (ax.get_xticklabels(), draw("signal", words).get_yticklabels()):
        texts = [tick.get_text() for tick in ticks]
        assert len(set(texts)) == 4 and texts[2:] == ["rest", "walk"]
    tracked = to.SpatioTemporal(to.Evolution.from_signal(words, window=1000)).cluster(2)
    ax = draw("evolution", tracked)
    assert ax.get_ylim() == (-0.5, 3.5) and ax.images[0].get_array().shape[0] == 4


@pytest.mark.parametrize("memory", [False, True])
def test_the_forecast_of_names_is_the_probability_of_each(words, memory):
    result = to.analyze(words, memory=memory)
    chances = mesh(draw("forecast", result, ["rest"], 3))[1]
    assert_allclose(chances.sum(axis=0), 1)
    assert_allclose(chances[:, 2], result.forecast(["rest"], 3)(NAMES), atol=1e-9)


def test_many_columns_are_drawn_by_those_that_hold_the_states():
    x = np.random.default_rng(0).normal(size=(3000, 6))
    x[:, 4] += 5 * two_states(0.03, 0.03, 3000, seed=0)
    result = to.analyze(x)
    assert to.plot.overview(result, figure=Figure()).axes[0].get_ylabel() == "x5"
    ax = draw("clusters", result)
    assert ax.get_xlabel() == "x5"
    assert_array_equal(ax.collections[0].get_offsets()[:, 0], x[:, 4])
    assert np.all(np.diff(draw("transition_density", result).collections[0].get_array()) >= 0)


def test_noise_is_marked_and_an_alternating_function_is_added():
    x = 4 * two_states(0.9, 0.9, 1000, seed=0) + noise(1000, 0)
    result = to.analyze(x, basis=to.Gaussians(8), reversible=True)
    labels = [line.get_label() for line in curves(draw("functions", result))]
    assert ["noise" in label for label in labels] == [False, True, True, False]
    assert f"{{{len(result.decomposition)}}}" in labels[-1]


def test_only_a_markov_operator_gets_the_unit_circle():
    turning = to.Diffusion(1, 0.5, to.Circle(0, 1))
    assert len(draw("spectrum", to.KoopmanGenerator(turning).eig(3)).lines) == 1
    assert len(draw("spectrum", to.Koopman(QUADRUPLE).eig(4)).lines) == 2


def test_times_get_their_unit_unless_dt_gave_another():
    walk = TRIPLE.kernel.walk(499, rng=0)
    signal = to.Signal(walk, ("x",), np.arange(500) / 4, time_step=0.25, time_unit="s")
    assert draw("signal", signal).get_xlabel() == "time (s)"
    for dt, label in (None, "time (s)"), ("250ms", "time"):
        result = to.analyze(signal, basis=to.Gaussians(5), rank=2, dt=dt)
        assert draw("signal", result).get_xlabel() == label


def test_a_gap_between_views_is_marked():
    steps = [to.Graphon.blocks([[9, 1], [1, 9]])] * 5
    for times, gaps in ([0, 1, 2, 9, 10], [2.5]), ([0, 31, 59, 90, 120], []):
        ax = draw("evolution", to.SpatioTemporal(to.Evolution(steps, times=times)))
        assert [line.get_xdata()[0] for line in ax.lines] == gaps


def test_the_memberships_of_a_graph_are_sorted_by_cluster():
    result = to.analyze_graph(to.Graphon.blocks([[0.6, 0.02], [0.02, 0.6]]).sample_graph(60, rng=0))
    first, size = draw("clusters", result).collections[0].get_paths()[0], result.clustering.sizes[0]
    inside = first.contains_points([(node, 0.5) for node in range(60)])
    assert_array_equal(inside, np.arange(60) < size)


def test_a_point_mass_gets_dots():
    rain = two_states(0.2, 0.2, 3000, seed=0) * np.random.default_rng(0).gamma(2, 3, 3000)
    result = to.analyze(rain, clusters=2)
    for name, f in [
        ("clusters", result.clustering.memberships),
        ("functions", result.decomposition.functions[:3]),
    ]:
        dots = [
            line.get_xydata()[0] for line in draw(name, result).lines if line.get_marker() == "o"
        ]
        assert_allclose(dots, [(0, value) for value in f(0.0)], atol=1e-12)
