import json
import signal
import subprocess
import sys
import time

import edfio
import numpy as np

from tests.command import PINEAL, folder_of

# In a process of its own, as a user's would be.
CLIENT = """
import json, sys, time
from brainflow.board_shim import BoardIds, BoardShim, BrainFlowInputParams

params = BrainFlowInputParams()
params.serial_port = sys.argv[1]
board = BoardShim(BoardIds.CYTON_BOARD, params)
board.prepare_session()
board.start_stream()
while board.get_board_data_count() < 300:
    time.sleep(0.05)
print(json.dumps(board.get_board_data()[:9].tolist()))
board.release_session()
"""


def test_brainflow_reads_the_recorded_microvolts_as_from_a_cyton(tmp_path):
    port = tmp_path / "cyton"
    settings = [f"serial.port={port}", "serial.format=cyton", "simulation.sites=2"]
    command = [*PINEAL, "run", "--mode", "record", "--audio", "none", "--out", tmp_path]
    with subprocess.Popen(
        [*command, *(f"--set={s}" for s in settings)], stdout=subprocess.PIPE, text=True
    ) as run:
        try:
            while not port.exists():
                assert run.poll() is None
                time.sleep(0.05)
            client = subprocess.run([sys.executable, "-c", CLIENT, port], capture_output=True, timeout=120)
        finally:
            run.send_signal(signal.SIGTERM)
        folder = folder_of(run.communicate()[0])
    assert (run.returncode, client.returncode) == (0, 0), client.stderr
    assert not port.is_symlink()

    counter, *channels_uv = np.array(json.loads(client.stdout))
    signals = edfio.read_bdf(folder / "recording.bdf").signals
    recorded_uv = np.array([each.data for each in signals if each.label.startswith("EEG")])
    windows = np.lib.stride_tricks.sliding_window_view(recorded_uv, len(counter), axis=1)
    errors_uv = np.abs(windows - np.array(channels_uv)[:2, None]).max(axis=(0, 2))
    assert errors_uv.min() < 0.02  # Half a step of each format.
    assert np.std(channels_uv[0]) > 1
    assert not np.any(channels_uv[2:])
    assert (np.diff(counter) % 256 == 1).all()
