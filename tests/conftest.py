import os
from pathlib import Path

import matplotlib
import pytest

matplotlib.use("Agg")

SHARED = Path(os.environ.get("BAYESMORT_TEST_DATA") or Path(__file__).parents[2] / "shared").resolve()
if (SHARED / "data").is_dir():
    os.environ["BAYESMORT_DATA"] = str(SHARED / "data")


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and reference values that is not part of the repository."""
    if not (SHARED / "data").is_dir():
        if os.environ.get("BAYESMORT_REQUIRE_SHARED"):
            pytest.fail(f"{SHARED} is missing, and CI must not skip the tests that need it")
        pytest.skip("needs the real data and reference values: see docs/contributing.md")
    return SHARED
