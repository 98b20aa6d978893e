"""How long the quick commands take to answer, beside an interpreter that only imports click."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.command import PINEAL
from tests.system.pulse import running, wait_until

QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def median_s(command, env):
    times_s = []
    for _ in range(15):
        began_s = time.perf_counter()
        subprocess.run(command, env=env, check=True, **QUIET)
        times_s.append(time.perf_counter() - began_s)
    return statistics.median(times_s)


def main():
    with tempfile.TemporaryDirectory() as folder:
        env = os.environ | {"XDG_RUNTIME_DIR": folder}
        with running([*PINEAL, "run", "--mode", "record", "--out", folder], env=env, **QUIET):
            wait_until(lambda: list(Path(folder).glob("*/recording.bdf")), "it records")
            bare_s = median_s([sys.executable, "-c", "import click"], env)
            print("| Command | Seconds | Against Python with click |\n|---|---|---|")
            for word in ("--help", "status"):
                took_s = median_s([*PINEAL, word], env)
                print(f"| `pineal {word}` | {took_s:.2f} | {took_s / bare_s:.1f} |")
