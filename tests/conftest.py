import gc
import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")
# Hypothesis also draws constants from whatever modules are loaded, which depends on the order of the tests.
providers._get_local_constants = lambda: providers._local_constants


def pytest_collection_modifyitems(items):
    """Tests that wait in real time go first, so that the quick ones can keep each core busy to the end."""
    items.sort(key=lambda item: item.path.parent.name not in ("system", "sources"))
    gc.freeze()  # Each plot collects garbage, and would walk every test and module again.


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings."""
    folder = os.environ.get("PINEAL_DATA", "")
    if folder and Path(folder).is_dir():
        return Path(folder).resolve()
    reason = "PINEAL_DATA does not name the folder of public recordings"
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(autouse=True)
def own_sockets(monkeypatch):
    """Keeps a test's runs off the socket of any other. Not in tmp_path, which is too long for a socket."""
    with tempfile.TemporaryDirectory(prefix="pineal-") as folder:
        monkeypatch.setenv("XDG_RUNTIME_DIR", folder)
        yield Path(folder)


@pytest.fixture
def own_cache(monkeypatch, tmp_path_factory):
    """Keeps the summaries of a test's nights out of the user's cache."""
    monkeypatch.setenv("CACHE_DIRECTORY", str(folder := tmp_path_factory.mktemp("cache")))
    return folder
