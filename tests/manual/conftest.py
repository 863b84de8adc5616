import pytest
from manual_runs import Workshop

SHARED = {"DAY_AHEAD_regional_Load.csv": "rts-gmlc/DAY_AHEAD_regional_Load.csv"}


@pytest.fixture(scope="session")
def workshop(tmp_path_factory):
    return Workshop(tmp_path_factory.mktemp("given"), SHARED)


@pytest.fixture
def tell(workshop, tmp_path, request):
    """`tell(snippets)` runs them, and returns what they print."""
    return lambda *stories: workshop.tell(stories, tmp_path, lambda: request.getfixturevalue("shared_data"))
