import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

# Set before `datasets` is imported, so that no test reaches the real Hub or the user's caches.
_HOME = tempfile.TemporaryDirectory(prefix="pglearn-tests-")
os.environ.update(
    HF_HOME=_HOME.name,
    HF_HUB_OFFLINE="1",
    HF_HUB_DISABLE_TELEMETRY="1",
    HF_HUB_DISABLE_XET="1",
    HF_UPDATE_DOWNLOAD_COUNTS="0",
    OMP_NUM_THREADS="1",
)
for _name in ("HF_TOKEN", "HF_HUB_CACHE", "HF_DATASETS_CACHE"):
    os.environ.pop(_name, None)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(os.environ.get("PGLEARN_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not (folder / "89_pegase").is_dir():
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop("the published sample data is not in ../shared/data; set PGLEARN_TEST_DATA")
    return folder


@pytest.fixture(scope="session")
def published(shared_data):
    """100 samples of 89_pegase that PGLearn.jl generated."""
    return shared_data / "89_pegase"
