import pytest

from drivers.pi import PiBoard
from tests.drivers.kernel import Kernel


@pytest.fixture
def kernel():
    with Kernel() as kernel:
        yield kernel


@pytest.fixture
def process(kernel):
    return kernel.process()


@pytest.fixture
def pi(process):
    """A PiBoard on the real libraries, whose pins and buses lead to `kernel.world`."""
    return process.call(PiBoard)
