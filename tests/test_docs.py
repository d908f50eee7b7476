"""The manual keeps up with the public names."""

from importlib import import_module
from pathlib import Path

import transferops as to


def test_the_api_page_lists_every_public_name():
    page = Path(__file__).parents[1] / "docs" / "api.rst"
    lines = page.read_text(encoding="utf-8").splitlines()
    listed = {line.strip() for line in lines if line.startswith("   ") and ":" not in line}
    public = set(to.__all__) - {"__version__", "examples", "plot"}
    for module in ("estimators", "examples", "plot"):
        public |= {f"{module}.{name}" for name in import_module(f"transferops.{module}").__all__}
    assert listed == public
