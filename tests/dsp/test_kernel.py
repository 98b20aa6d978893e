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


def write_kernel(path, result, imports=""):
    head = f"from appliance.dsp.kernel import kernel\n{imports}\n"
    path.write_text(f"{head}@kernel\ndef {path.stem}(x):\n    return {result}\n")


def test_an_edit_to_a_kernel_in_another_file_is_noticed(tmp_path):
    write_kernel(tmp_path / "outer.py", "middle(x)", "from middle import middle")
    write_kernel(tmp_path / "middle.py", "inner(x)", "from inner import inner")
    program = f"import sys; sys.path.append({str(tmp_path)!r}); from outer import outer; "
    program += "print(outer(1), len(outer.stats.cache_hits))"
    for result, printed in [("x", ["1", "0"]), ("x", ["1", "1"]), ("x + 1", ["2", "0"])]:
        write_kernel(tmp_path / "inner.py", result)
        assert start(tmp_path, program) == printed


def test_code_that_was_cached_for_other_types_is_not_used(tmp_path):
    write_kernel(tmp_path / "twice.py", "2 * x")
    program = f"import sys; sys.path.append({str(tmp_path)!r}); from twice import twice; "
    assert start(tmp_path, program + "print(twice(1), twice(0.25))") == ["2", "0.5"]
    whole, real = sorted(tmp_path.rglob("*.nbc"))
    real.write_bytes(whole.read_bytes())
    assert start(tmp_path, program + "print(twice(0.25))") == ["0.5"]
