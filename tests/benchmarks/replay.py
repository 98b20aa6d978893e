"""Eight hours of two channels from a file to a recording, beside a plain read and write by pyedflib."""

import subprocess
import tempfile
import time
import warnings
from pathlib import Path

from pyedflib import highlevel

from tests.benchmarks.process import resident_mb
from tests.command import PINEAL, folder_of, pineal

NIGHT_S = 8 * 3600


def copy_s(source, target):
    began_s = time.perf_counter()
    signals, headers, _ = highlevel.read_edf(str(source / "recording.bdf"), digital=True)
    with warnings.catch_warnings(action="ignore"):  # Of the ".0" that it cuts from each range.
        highlevel.write_edf(str(target), signals, headers, digital=True)
    return time.perf_counter() - began_s


def main():
    print(
        "| Sensor | Seconds | Against a pyedflib copy | MB at half way | MB at most |\n|---|---|---|---|---|"
    )
    for sensor, sites in (("direct", 2), ("two-part", 1)):
        with tempfile.TemporaryDirectory() as folder:
            common = ["--sensor", sensor, "--fast", "--out", folder]
            made = pineal("run", *common, "--duration", NIGHT_S, "--set", f"simulation.sites={sites}")
            night = folder_of(made.stdout)
            began_s, memory_mb = time.perf_counter(), []
            command = [*PINEAL, "run", "--source", night, *common]
            with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
                while process.poll() is None:
                    memory_mb.append(resident_mb(process.pid))
                    time.sleep(0.1)
            took_s = time.perf_counter() - began_s
            assert process.returncode == 0
            ratio = took_s / copy_s(night, Path(folder) / "copy.bdf")
            half_mb = memory_mb[len(memory_mb) // 2]
            print(f"| {sensor} | {took_s:.1f} | {ratio:.1f} | {half_mb:.0f} | {max(memory_mb):.0f} |")
