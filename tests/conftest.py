import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("TRANSFEROPS_DATA")
    if not folder:
        pytest.skip("TRANSFEROPS_DATA is unset, so the real signals are not at hand")
    return Path(folder)
