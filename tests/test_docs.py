"""The manual keeps up with the public names."""

from pathlib import Path

import transferops as to


def test_the_api_page_lists_every_public_name():
    page = Path(__file__).parents[1] / "docs" / "api.rst"
    lines = page.read_text(encoding="utf-8").splitlines()
    listed = {line.strip() for line in lines if line.startswith("   ") and ":" not in line}
    public = set(to.__all__) - {"__version__", "examples", "plot"}
    for module in ("examples", "plot"):
        public |= {f"{module}.{name}" for name in getattr(to, module).__all__}
    assert listed == public
