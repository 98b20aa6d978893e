"""Reading a file, and one ten times as long, beside NumPy or pyedflib reading it whole."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from pyedflib import EdfWriter, highlevel

RATE_HZ = 250
# A process of its own, whose peak memory is the reader's.
READ = r"""
import re, sys, time
from pathlib import Path
from appliance.storage.readers import open_signal
began_s = time.process_time()
signal = open_signal(Path(sys.argv[1]))
opened_s = time.process_time()
assert sum(block.samples_uv.shape[1] for block in signal.blocks()) == signal.length
peak_kb = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
print(opened_s - began_s, time.process_time() - began_s, peak_kb / 1000)
"""


def write_csv(path, seconds):
    values = np.random.default_rng(0).normal(0, 20, (RATE_HZ, 2))
    rows = "".join(f"@.{n * 1000 // RATE_HZ:03d},{a:.2f},{b:.2f}\n" for n, (a, b) in enumerate(values))
    with path.open("w") as file:
        file.write("time (s),a (uV),b (uV)\n")
        file.writelines(rows.replace("@", str(second)) for second in range(seconds))


def write_edf(path, seconds):
    counts = np.random.default_rng(0).integers(-3000, 3000, (2, RATE_HZ), np.int32)
    headers = highlevel.make_signal_headers(["a", "b"], sample_frequency=RATE_HZ)
    with EdfWriter(str(path), 2) as writer:
        writer.setSignalHeaders(headers)
        for _ in range(seconds):
            writer.blockWriteDigitalSamples(counts.ravel())


KINDS = (
    ("csv", 0.8, write_csv, lambda path: np.loadtxt(path, delimiter=",", skiprows=1)),
    ("edf", 8, write_edf, lambda path: highlevel.read_edf(str(path))),
)


def main():
    print("| File | Hours | CPU s to open | To open and read | Against the peer | MB at most |")
    print("|---|---|---|---|---|---|")
    for kind, hours, write, peer in KINDS:
        for times in (1, 10):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder) / f"night.{kind}"
                write(path, round(times * hours * 3600))
                printed = subprocess.check_output([sys.executable, "-c", READ, path])
                open_s, whole_s, peak_mb = map(float, printed.split())
                if times == 1:  # The peers hold it all, so they get only the short file.
                    began_s = time.process_time()
                    peer(path)
                    peer_s = time.process_time() - began_s
            ratio = whole_s / (times * peer_s)
            print(
                f"| {kind} | {times * hours:g} | {open_s:.2f} | {whole_s:.2f} | {ratio:.1f} | {peak_mb:.0f} |"
            )
