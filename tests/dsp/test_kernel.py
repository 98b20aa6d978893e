import os
import subprocess
import sys

import numpy as np
import pytest
from numba.core.errors import NumbaError

from appliance.dsp.kernel import kernel

PROGRAM = """
import numpy as np
from appliance.dsp import offset
print(offset.OffsetRemover(250, 1, 0.05).process(np.array([[1.0, 3.0]]), np.zeros((1, 2), np.uint8))[0, 1])
print(len(offset._remove.stats.cache_hits))
"""


def start(cache, program=PROGRAM):
    env = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    return subprocess.check_output([sys.executable, "-c", program], env=env, text=True).split()


def test_a_kernel_cannot_allocate():
    with pytest.raises((NumbaError, RuntimeError), match="NRT"):
        kernel(lambda size: np.zeros(size).sum())(3)


@pytest.mark.parametrize("damage", ["*.nbi", "*.nbc"])
def test_a_torn_cache_is_compiled_again_and_mended(tmp_path, damage):
    assert start(tmp_path) == ["1.0", "0"]
    (path,) = tmp_path.rglob(damage)
    path.write_bytes(path.read_bytes()[: 0 if damage == "*.nbi" else 100])
    assert start(tmp_path) == ["1.0", "0"]
    assert start(tmp_path) == ["1.0", "1"]
