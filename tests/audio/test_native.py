"""The machine code of the callbacks and the voices. It is compiled in a child, with a cache of its own."""

import json
import os
import re
import subprocess
import sys

import llvmlite.binding as llvm
import numpy as np
import pytest
from scipy.io import wavfile

PROGRAM = """
import json, sys
import numpy as np
from appliance.audio.callback import Feed
from appliance.audio.capture_ring import CaptureRing
from appliance.audio.synth import Synth
from appliance.config.sound import Voice
from appliance.dsp import kernel
from tests.audio.calling import call

made, make = [], kernel.CFunc
kernel.CFunc = lambda *given: made.append(make(*given)) or made[-1]
CaptureRing(1, 1).callback(2)
for kind in ("soundscape", "chimes", "binaural", "wav", "tone"):
    synth = Synth(48_000, 1.0, Voice(kind=kind, file=sys.argv[1] if kind == "wav" else None))
feed = Feed()
callback = synth.callback(feed, 2, 0.02)
feed.offer(1.0, 1e12)
assert call(callback, np.zeros((480, 2), np.float32)).any()
print(json.dumps({each.__name__: None if each.cache_hits else each.inspect_llvm() for each in made}))
"""


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    folder = tmp_path_factory.mktemp("native")
    wavfile.write(folder / "a.wav", 8000, np.sin(np.arange(8000)))

    def run():
        command, env = [sys.executable, "-c", PROGRAM, folder / "a.wav"], {"NUMBA_CACHE_DIR": str(folder)}
        return json.loads(subprocess.check_output(command, env=os.environ | env))

    run.cache, run.code = folder, run()
    return run


def test_nothing_on_portaudios_thread_can_reach_the_interpreter_or_the_heap(start):
    assert len(start.code) == 7
    for name, code in start.code.items():
        # Only numba's wrapper may name the interpreter, which it needs to report an exception. There is none.
        assert "picklebuf" not in code, name
        functions = [each for each in llvm.parse_assembly(code).functions if not each.is_declaration]
        bodies = "".join(str(each) for each in functions if not each.name.startswith("cfunc."))
        called = set(re.findall(r"call [^@\n]*@(?!llvm\.|_ZN9appliance)(\w+)", bodies))
        assert called <= {"clock_gettime", "eventfd_write", "ceil", "expm1", "sin", "sqrt"}, name
        assert ("clock_gettime" in called) == (name in ("_play", "_capture"))


@pytest.mark.parametrize("name", ["_play", "_capture"])
def test_a_callback_acquires_and_releases_what_it_shares(start, name):
    orders = set(re.findall(r"(load|store) atomic .* (\w+), align 8", start.code[name]))
    assert orders == {("load", "acquire"), ("store", "release")}


def test_the_callbacks_are_cached_and_a_torn_one_is_compiled_again(start):
    (path,) = start.cache.rglob("callback._play-*.nbc")
    path.write_bytes(path.read_bytes()[:100])
    assert [name for name, code in start().items() if code] == ["_play"]
    assert not any(start().values())
