import pytest

from tests.runtime.box import Box
from tests.runtime.study import run


def _maker(tmp_path, monkeypatch, *, is_base):
    boxes = []
    yield lambda *settings: boxes.append(Box(tmp_path, monkeypatch, *settings, is_base=is_base)) or boxes[-1]
    for box in boxes:
        box.close()


@pytest.fixture
def unit(tmp_path, monkeypatch):
    yield from _maker(tmp_path, monkeypatch, is_base=False)


@pytest.fixture
def base(tmp_path, monkeypatch):
    yield from _maker(tmp_path, monkeypatch, is_base=True)


@pytest.fixture(params=["unit", "base"])
def either(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="session")
def donor(tmp_path_factory):
    """Two minutes of feedback, with blinks."""
    return run(tmp_path_factory.mktemp("donor"), "simulation.seed=5", seconds=125)
