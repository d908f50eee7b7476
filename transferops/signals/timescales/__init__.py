"""Correlations at several lags: slow coordinates, timescales and the test for memory."""
