"""Once the service is ready, nothing compiles. Each unit gets a new process, which has no kernel yet."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import pytest

from tests.runtime import after_readiness

MODEL = "run.simulate_hardware=true"
PHASES = {"baseline", "training", "paused", "rest", "closing baseline", "eyes closed", "result", "listening"}


@pytest.mark.parametrize(
    ("settings", "phases"),
    [
        (f"run.source=ads1299 {MODEL} ads1299.channels=O1,O2,F3,F4 serial.port=pty", PHASES),
        (f"run.source=wm8737 {MODEL} run.sensor=two-part run.mode=sleep unit.modes=sleep", PHASES),
        ("run.sensor=easyeeg feedback.protocol=gone.toml", PHASES),
        ("run.sensor=eps run.signal=ecg", {"no beats"}),
        ("run.source=radio", {"training", "no beats"}),
    ],
    ids=["four sites", "only for nights", "a missing protocol", "ECG", "base station"],
)
def test_no_mode_protocol_or_voice_needs_a_kernel_after_readiness(tmp_path, settings, phases):
    context = multiprocessing.get_context(
        "forkserver"
    )  # It pays for the slow imports once, and runs nothing.
    context.set_forkserver_preload([after_readiness.__name__])
    with ProcessPoolExecutor(1, context) as pool:
        late, seen = pool.submit(after_readiness.late_kernels_and_phases, tmp_path, settings.split()).result()
    assert late == []
    assert phases <= seen
