"""A lab that records a run over LSL. It must be alone in a network namespace, because LSL multicasts."""

import json
import signal
import socket
import subprocess
import sys

from tests.command import PINEAL, folder_of


def record(out):
    import pylsl

    command = [*PINEAL, "run", "--mode=record", "--audio=none", "--sensor=two-part", "--out", out]
    settings = ["--set=lsl.enabled=true", "--set=lsl.name=Bänk <1>", "--set=simulation.sites=2"]
    with subprocess.Popen([*command, *settings], stdout=subprocess.PIPE, text=True) as run:
        try:
            eeg, markers, stalled = (
                pylsl.StreamInlet(pylsl.resolve_byprop("type", kind, timeout=120)[0])
                for kind in ("EEG", "Markers", "EEG")
            )
            for inlet in (eeg, markers, stalled):
                inlet.open_stream(60)
            pulled = [eeg.pull_sample(60) for _ in range(250)]
            stalled.close_stream()
            before_s = pylsl.local_clock()
            subprocess.run([*PINEAL, "mark", "Augen zu ✓"], check=True, capture_output=True)
            after_s = pylsl.local_clock()
            while (marker := markers.pull_sample(60))[0] in (["eyes open"], ["eyes closed"]):
                pass  # The simulated person's own markers come first on a slow computer.
            while pulled[-1][1] < marker[1] + 0.5:
                pulled.append(eeg.pull_sample(60))
            described = eeg.info(60).as_xml()
        finally:
            run.send_signal(signal.SIGTERM)
        folder = folder_of(run.communicate()[0])
    assert run.returncode == 0
    return {
        "eeg": pulled,
        "marker": marker,
        "marked": [before_s, after_s],
        "xml": described,
        "folder": str(folder),
    }


if __name__ == "__main__":
    assert [name for _, name in socket.if_nameindex()] == ["lo"]
    print(json.dumps(record(sys.argv[1])))
