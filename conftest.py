"""Give the examples in docstrings and docs the two names that every script imports."""

import matplotlib
import numpy as np
import pytest

import transferops

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def _doctest_names(doctest_namespace):
    doctest_namespace.update(np=np, to=transferops)
