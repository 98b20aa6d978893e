import importlib
import struct
import sys

import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile
from numba.core.errors import NumbaError

from appliance.dsp.kernel import kernel


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Imports a kernel anew, so that it has only its files. Gives its result, and whether they were used."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def start(name, value):
        importlib.invalidate_caches()
        function = getattr(importlib.import_module(name), name)
        result = function(value)
        for path in tmp_path.glob("*.py"):
            sys.modules.pop(path.stem)
        return result, bool(function.stats.cache_hits)

    return start


def write_kernel(path, result, imports=""):
    head = f"from appliance.dsp.kernel import kernel\n{imports}\n"
    path.write_text(f"{head}@kernel\ndef {path.stem}(x):\n    return {result}\n")


def test_a_kernel_cannot_allocate():
    with pytest.raises((NumbaError, RuntimeError), match="NRT"):
        kernel(lambda size: np.zeros(size).sum())(3)


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("*.nbi", lambda _: b""),
        ("*.nbc", lambda stored: stored[:100]),
        ("*.nbc", lambda stored: stored.replace(struct.pack("d", 1234.56), bytes(8))),
    ],
    ids=["an empty index", "code that is cut short", "zeros within the code"],
)
def test_a_torn_cache_is_compiled_again_and_mended(tmp_path, start, name, damage):
    write_kernel(tmp_path / "scale.py", "1234.56 * x")
    assert start("scale", 1.0) == (1234.56, False)
    (path,) = tmp_path.rglob(name)
    path.write_bytes(damage(path.read_bytes()))
    assert start("scale", 1.0) == (1234.56, False)
    assert start("scale", 1.0) == (1234.56, True)


def test_the_code_from_before_an_upgrade_is_not_used_if_the_new_could_not_be_stored(tmp_path, start):
    def fail(*_):
        raise OSError("No space left on device")

    write_kernel(tmp_path / "shift.py", "x + 1")
    assert start("shift", 1) == (2, False)
    write_kernel(tmp_path / "shift.py", "x + 10")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(IndexDataCacheFile, "_save_data", fail)
        assert start("shift", 1) == (11, False)
    assert start("shift", 1) == (11, False)


def test_an_edit_to_a_kernel_in_another_file_is_noticed(tmp_path, start):
    write_kernel(tmp_path / "outer.py", "middle(x)", "from middle import middle")
    write_kernel(tmp_path / "middle.py", "inner(x)", "from inner import inner")
    for result, wanted in [("x", (1, False)), ("x", (1, True)), ("x + 1", (2, False))]:
        write_kernel(tmp_path / "inner.py", result)
        assert start("outer", 1) == wanted


def test_code_that_was_cached_for_other_types_is_not_used(tmp_path, start):
    write_kernel(tmp_path / "twice.py", "2 * x")
    assert [start("twice", 1), start("twice", 0.25)] == [(2, False), (0.5, False)]
    whole, real = sorted(tmp_path.rglob("*.nbc"))
    real.write_bytes(whole.read_bytes())
    assert start("twice", 0.25) == (0.5, False)


def test_code_that_was_cached_for_another_processor_is_not_used(tmp_path, start, monkeypatch):
    write_kernel(tmp_path / "moved.py", "x + 1")
    assert start("moved", 1) == (2, False)
    monkeypatch.setattr("numba.core.codegen.CPUCodegen.magic_tuple", lambda _: ("another processor",))
    assert [start("moved", 1), start("moved", 1)] == [(2, False), (2, True)]
    first, second = sorted(tmp_path.rglob("*.nbc"))
    second.write_bytes(first.read_bytes())
    assert start("moved", 1) == (2, False)
