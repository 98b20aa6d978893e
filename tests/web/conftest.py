import pytest

from tests.web.rig import Rig


@pytest.fixture
def rig(own_sockets, tmp_path):
    with Rig(own_sockets, tmp_path / "out") as running:
        yield running
