"""Settings of every test run, and the two names that the examples in docstrings and docs use."""

import os

# Tests run side by side, and more threads in each would only get in each other's way. BLAS reads
# this when NumPy is first imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import matplotlib
import numpy as np
import pytest

import transferops

matplotlib.use("Agg")

_MOST_PROCESSES = 4  # each takes about 1 GB


@pytest.hookimpl(wrapper=True)
def pytest_cmdline_main(config):
    """Run the whole suite in several processes. Tests that are named run in one."""
    option = config.option
    is_whole = not option.file_or_dir and not option.usepdb and not hasattr(config, "workerinput")
    if is_whole and getattr(option, "numprocesses", 0) is None:
        option.numprocesses, option.dist = min(os.cpu_count() or 1, _MOST_PROCESSES), "loadfile"
    return (yield)


@pytest.fixture(autouse=True)
def _doctest_names(doctest_namespace):
    doctest_namespace.update(np=np, to=transferops)
