"""The reader on real downloads, against counts and ranges worked out apart from it."""

import numpy as np
import pytest

from transferops.errors import InputError, TransferOpsWarning
from transferops.io.readers.reading import read_signal

DWD = "produkt_klima_tag_20171010_20190412_05792.txt"
EUREKA = "eureka_daily_2009_2017.csv"
MONTREAL = "en_climate_daily_QC_7025251_2020_P1D.csv"
INVESTING = "nikkei_investing_2019_2025.csv"
YFINANCE = "nikkei_yfinance_2015_2026.csv"


@pytest.mark.parametrize(
    ("file", "column", "rows", "missing", "low", "high", "mean"),
    [
        ("ala2_rama.xvg", "phi", 5001, 0, -179.923, 179.953, -101.542227),
        ("ala2_rama.xvg", 2, 5001, 0, -179.973, 179.994, 123.464371),
        (MONTREAL, "Mean Temp (°C)", 366, 108, -18.8, 30.1, 9.452713),
        (EUREKA, "mean temp", 2976, 9, -50.2, 16.6, -18.038490),
        ("eureka_merged.csv", None, 3287, 16, -50.2, 16.6, -17.547570),
        ("geyser.csv", "waiting", 299, 0, 43, 108, 72.314381),
        ("geyser.csv", "duration", 299, 0, 0.8333333, 5.45, 3.460814),
        ("NGRIP_10yr.csv", "d18O", 4985, 10, -47.94, -34.50733, -41.444689),
        (INVESTING, "Price", 1463, 0, 16552.83, 42224.02, 29015.288865),
        (YFINANCE, None, 2811, 0, 14952.01953, 72366.34375, 27798.903447),
        (DWD, "TMK", 550, 0, -27.8, 9.1, -4.838364),
        (DWD, "fm", 550, 0, 1.6, 21.4, 6.855455),
        ("riboswitch_Mol3_8_Ext_14.txt", None, 200000, 0, 646.99, 690.169, 670.706586),
    ],
)
def test_counts_and_ranges(data_dir, file, column, rows, missing, low, high, mean):
    values = read_signal(data_dir / file, column, reverse=file.startswith("NGRIP")).values
    assert values.shape == (rows,)
    assert np.isnan(values).sum() == missing
    assert [np.nanmin(values), np.nanmax(values)] == pytest.approx([low, high], rel=0, abs=5e-6)
    assert np.nanmean(values) == pytest.approx(mean, rel=0, abs=5e-7)


@pytest.mark.parametrize(
    ("file", "column", "first", "last", "pairs"),
    [
        (EUREKA, "Mean Temp (°C)", "2009-01-01", "2017-12-31", 2957),
        ("eureka_merged.csv", None, "2009-01-01", "2017-12-31", 3256),
        (INVESTING, "Price", "2019-04-04", "2025-04-04", 1462),
        (YFINANCE, "Close", "2015-01-05", "2026-07-06", 2810),
        (DWD, "TMK", "2017-10-10", "2019-04-12", 549),
    ],
)
def test_times_and_pairs(data_dir, file, column, first, last, pairs):
    signal = read_signal(data_dir / file, column)
    assert list(signal.times[[0, -1]]) == [np.datetime64(first), np.datetime64(last)]
    assert sum(np.isfinite(np.diff(part)).sum() for part in signal.segments) == pairs


def test_newest_first_prices_are_turned_round(data_dir):
    assert list(read_signal(data_dir / INVESTING, "Price").values[[0, -1]]) == [21724.95, 33780.58]


def test_an_age_asks_for_reverse(data_dir):
    with pytest.warns(TransferOpsWarning, match="--reverse"):
        assert read_signal(data_dir / "NGRIP_10yr.csv", "d18O").times[0] == 10155
    assert read_signal(data_dir / "NGRIP_10yr.csv", "d18O", reverse=True).times[0] == 59995


def test_a_column_of_sentinels_is_refused(data_dir):
    with pytest.raises(InputError, match="all 550 rows are missing"):
        read_signal(data_dir / DWD, "TGK")
