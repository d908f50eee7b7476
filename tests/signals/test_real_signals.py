"""Measured signals, against their published states and timescales."""

import numpy as np
import pandas as pd
import pytest

import transferops as to
from tests.known_signals import agreement


@pytest.mark.parametrize(
    ("file", "timescale", "tolerance"),
    [("fret_measured_1ms.csv", 169, 0.2), ("fret_simulated.csv", 13.5, 0.1)],
)
def test_fret_traces(data_dir, file, timescale, tolerance):
    result = to.analyze(to.read_signal(data_dir / file, "efficiency", group="trace"))
    assert result.clustering.n_clusters == 2
    assert result.timescales[1] == pytest.approx(timescale, rel=tolerance)


def test_alanine_dipeptide_has_two_basins(data_dir):
    torus = to.Circle(-180, 180) * to.Circle(-180, 180)
    signal = to.read_signal(data_dir / "ala2_rama.xvg", [1, 2])
    assert to.analyze(signal, domain=torus).clustering.n_clusters == 2


def test_the_riboswitch_has_slow_states(data_dir):
    result = to.analyze(to.read_signal(data_dir / "riboswitch_Mol3_8_Ext_14.txt"))
    assert result.clustering.n_clusters > 1 and result.timescales[1] > 100


def test_a_flickering_channel_keeps_its_levels(data_dir):
    table = pd.read_csv(data_dir / "ion_channels_3.csv", header=None)
    labels = to.analyze(table[1].to_numpy()).clustering.labels
    assert agreement(labels, table[2].to_numpy(int)) > 0.97


def test_microstates_that_are_numbered_by_frequency_are_codes(data_dir):
    result = to.analyze(to.read_signal(data_dir / "hp35_states.csv", "microstate"))
    assert "Values: 547 codes in no order." in result.choices
    assert 600 < result.timescales[1] < 1000


def test_the_ice_core(data_dir):
    x = to.read_signal(data_dir / "NGRIP_10yr.csv", "d18O", reverse=True).values
    assert to.analyze(x, clusters=2).clustering.populations.min() > 0.3
    past, future = np.split(x, [len(x) * 3 // 4])
    assert to.analyze(past).score(future) > -1.893  # that of an AR(1)


@pytest.mark.parametrize("clusters", [None, 2])
def test_eureka_keeps_the_clusters_of_the_paper_and_names_the_year(data_dir, clusters):
    signal = to.read_signal(data_dir / "eureka_merged.csv", "mean_temp_c")
    result = to.analyze(signal, clusters=clusters)
    assert result.clustering.boundaries == pytest.approx([-2.8], abs=0.5) and not result.clear_gap
    assert "season, with a period of 36" in result.warnings[0]


def test_the_geyser_alternates(data_dir):
    result = to.analyze(to.read_signal(data_dir / "geyser.csv", "waiting"))
    assert " ".join(result.to_dict()["finding"]).count("-0.75") == 1
